import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect } from 'chai';
import { DecryptStream, EncryptStream, HeaderParserStream, readHeader } from 'sealpack';
import { forge } from '../support/forge.ts';
import {
  expectBytes,
  expectCode,
  failure,
  flip,
  listen,
  plaintext,
  seal,
} from '../support/helpers.ts';
import { key, kms, signedBy, signWith, stranger, to } from '../support/keys.ts';

const bytes = plaintext(100000);
const options = { flag: 'THEME', metadata: { version: '1.1' }, size: bytes.length };
const { sealed, bodyAt } = await seal(bytes, options);
const header = sealed.subarray(0, bodyAt);
const headerOf = async (more) => {
  const made = await seal(bytes, { ...options, ...more });
  return made.sealed.subarray(0, made.bodyAt);
};

describe('over a socket, while the sender holds back the body', () => {
  let server, sender, socket, received;

  beforeEach(async () => {
    server = createServer();
    sender = connect(await listen(server), '127.0.0.1').on('error', () => {});
    [socket] = await once(server, 'connection');
    received = [];
  });
  afterEach(() => {
    sender.destroy();
    server.close();
  });

  const sink = () => new Writable({ write: (part, _, done) => done(null, received.push(part)) });

  it('both readers emit header, and the body can follow', async () => {
    const readers = [new HeaderParserStream({ flag: 'THEME' }), new DecryptStream({ key })];
    const done = pipeline(socket, ...readers, sink());
    sender.write(header);
    const events = await Promise.all(readers.map((reader) => once(reader, 'header')));
    expect(
      events.map(([{ metadata, authenticated }]) => [metadata.version, authenticated]),
    ).to.deep.equal([
      ['1.1', false],
      ['1.1', true],
    ]);
    expect([socket.bytesRead, received.length]).to.deep.equal([bodyAt, 0]);
    sender.end(sealed.subarray(bodyAt));
    await done;
    expectBytes(Buffer.concat(received), bytes);
  });

  it('EncryptStream sends its header before any input', async () => {
    new EncryptStream({ to, ...options }).pipe(sender);
    expect((await readHeader((await once(socket, 'data'))[0])).size).to.equal(bytes.length);
  });

  const changed = (bytes) => flip(bytes, bytes.indexOf('1.1'));
  const signed = () => headerOf({ signWith });
  // Title, code, header, reader's options, and whether it takes the key to see the fault.
  const REFUSALS = [
    ['a wrong key', 'NO_MATCHING_KEY', () => header, { key: stranger.rsa.privateKey }, true],
    ['a changed header', 'HEADER_TAMPERED', () => changed(header), {}, true],
    ['a wrong flag', 'WRONG_FLAG', () => header, { flag: 'FONT' }],
    ['too large a size', 'LIMIT_EXCEEDED', () => header, { limits: { maxSize: bytes.length - 1 } }],
    ['a refusing validate', 'REJECTED', () => header, { validate: async () => false }],
    ['an unsigned package', 'UNTRUSTED_SIGNER', () => header, { signedBy }],
    [
      "another signer's",
      'UNTRUSTED_SIGNER',
      () => headerOf({ signWith: stranger.ed25519.privateKey }),
      { signedBy },
    ],
    [
      'a stripped signature',
      'MALFORMED_HEADER',
      () => forge({ signed: true, signature: '' }).header,
      { signedBy, key: kms },
    ],
    ['a stripped sender', 'UNTRUSTED_SIGNER', () => forge().header, { signedBy, key: kms }],
    [
      'changed signed metadata',
      'HEADER_TAMPERED',
      async () => changed(await signed()),
      { signedBy },
    ],
    [
      'a bad signature that nobody asked for',
      'HEADER_TAMPERED',
      () => forge({ signed: true, signature: Buffer.alloc(64) }).header,
      { key: kms },
    ],
  ];
  for (const [title, code, make, rules, needsKey] of REFUSALS) {
    for (const Reader of needsKey ? [DecryptStream] : [HeaderParserStream, DecryptStream]) {
      it(`${Reader.name} refuses ${title} and passes nothing on`, async () => {
        const reader = new Reader({ key, ...rules }).on('header', () => received.push('header'));
        const done = failure(pipeline(socket, reader, sink()));
        sender.write(await make());
        expectCode(await done, code);
        expect(received).to.deep.equal([]);
      });
    }
  }

  it('a reset in the body fails the pipeline, with no end', async () => {
    const reader = new DecryptStream({ key }).on('end', () => expect.fail('It ended.'));
    const done = failure(pipeline(socket, reader, sink()));
    sender.write(sealed.subarray(0, 50000));
    await once(reader, 'data');
    sender.resetAndDestroy();
    expect((await done).code).to.equal('ECONNRESET');
  });
});
