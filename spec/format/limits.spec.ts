import { expect } from 'chai';
import { DecryptStream, encrypt, HeaderParserStream, readHeader } from 'sealpack';
import { script } from '../support/cli.ts';
import { forge, senderField, uint } from '../support/forge.ts';
import { CHUNK, expectCode, plaintext, refuses, run, seal } from '../support/helpers.ts';
import { key, kms, to } from '../support/keys.ts';

const nested = (depth) => `${'{"a":'.repeat(depth - 1)}{}${'}'.repeat(depth - 1)}`;
const entries = (count) => Array.from({ length: count }, (_, i) => ['x', String(i), '']);
const scrypt = (logN) => [
  ['scrypt', '', Buffer.concat([Buffer.alloc(16), uint(logN, 1), Buffer.alloc(40)])],
];

describe('limits', () => {
  const padding = 256 * 1024 - forge({ metadata: '{}' }).header.length;
  const EDGES = {
    maxHeaderSize: (over) => ({ metadata: `{${' '.repeat(padding + over)}}` }),
    maxRecipients: (over) => ({ recipients: entries(64 + over) }),
    maxMetadataDepth: (over) => ({ metadata: nested(32 + over) }),
    maxScryptLogN: (over) => ({ recipients: scrypt(18 + over) }),
  };
  for (const [name, fields] of Object.entries(EDGES)) {
    it(`${name} takes its default, refuses one more by name, and can be raised`, async () => {
      await readHeader(forge(fields(0)).header);
      const { header } = forge(fields(1));
      await refuses(readHeader(header), 'LIMIT_EXCEEDED', new RegExp(`limits\\.${name}`));
      await readHeader(header, { limits: { [name]: name === 'maxScryptLogN' ? 19 : Infinity } });
    });
  }

  it('count depth in private metadata, and not inside strings', async () => {
    await refuses(
      readHeader(forge({ privateJson: nested(33) }).header, { key: kms }),
      'LIMIT_EXCEEDED',
    );
    const text = `\\"${'[{'.repeat(50)}`;
    expect(
      (await readHeader(await encrypt('', { to, metadata: { text } }))).metadata,
    ).to.deep.equal({ text });
  });

  it('bind the writer too, before it asks a KMS', async () => {
    const untouched = { ...kms, wrap: () => expect.fail('The KMS was asked.') };
    const TOO_MUCH = [
      { metadata: { text: 'x'.repeat(256 * 1024) } },
      { metadata: JSON.parse(nested(33)) },
      { privateMetadata: JSON.parse(nested(33)) },
      { to: Array.from({ length: 65 }, (_, i) => ({ ...untouched, keyId: String(i) })) },
    ];
    for (const options of TOO_MUCH)
      await refuses(encrypt('', { to: untouched, ...options }), 'LIMIT_EXCEEDED');
    await refuses(
      encrypt('', { to, metadata: { text: 'x'.repeat(256 * 1024 - 100) } }),
      'LIMIT_EXCEEDED',
    );
  });

  it('maxSize counts where no size is declared, and releases nothing past it', async () => {
    const { sealed } = await seal(plaintext(3 * CHUNK + 5));
    for (const writeSize of [1000, Infinity]) {
      const fits = await run(
        new DecryptStream({ key, limits: { maxSize: 3 * CHUNK + 5 } }),
        sealed,
        writeSize,
      );
      expect([fits.error, fits.data.length]).to.deep.equal([undefined, 3 * CHUNK + 5]);
      const over = await run(
        new DecryptStream({ key, limits: { maxSize: 2 * CHUNK - 1 } }),
        sealed,
        writeSize,
      );
      expectCode(over.error, 'LIMIT_EXCEEDED', /limits\.maxSize/);
      expect(over.data.length).to.equal(CHUNK);
    }
    const parser = new HeaderParserStream({ limits: { maxSize: 3 * CHUNK + 4 } });
    expectCode((await run(parser, sealed)).error, 'LIMIT_EXCEEDED');
  });

  // Each of these would take gigabytes or minutes if it were not refused, or were quadratic.
  it('hold in a process with 32 MiB of heap, a cap on its size and 20 seconds', async () => {
    const huge = forge().header.subarray(0, 24).fill('f', 8, 16);
    const outsize = Buffer.concat([uint(65537, 4), Buffer.alloc(60000, 0xff)]);
    const headers = [
      huge,
      forge({ recipients: entries(20000) }).header,
      forge({ metadata: '['.repeat(200000) }).header,
      forge({ recipients: scrypt(255) }).header,
      forge({ sender: senderField(3, outsize), signature: Buffer.alloc(60000) }).header,
    ];
    const largest = forge(EDGES.maxHeaderSize(0)).header;
    const { done } = script(
      `import { once } from 'node:events';
      import { json } from 'node:stream/consumers';
      import { DecryptStream, HeaderParserStream } from 'sealpack';
      const [largest, ...headers] = (await json(process.stdin)).map((hex) => Buffer.from(hex, 'hex'));
      const seen = [];
      for (const header of headers) {
        const stream = new DecryptStream({ passphrase: 'x' });
        stream.write(header);
        seen.push((await once(stream, 'error'))[0].code.slice(13));
      }
      const parser = new HeaderParserStream().on('header', (header) => seen.push(header.headerLength));
      for (let at = 0; at < largest.length; at++) {
        await new Promise((written) => parser.write(largest.subarray(at, at + 1), written));
      }
      console.log(JSON.stringify({ seen, MiB: process.memoryUsage.rss() / 2 ** 20 }));`,
      {
        flags: ['--max-old-space-size=32'],
        timeout: 20000,
        input: JSON.stringify([largest, ...headers].map((header) => header.toString('hex'))),
      },
    );
    const { stdout, stderr, status } = await done;
    expect(status, stderr).to.equal(0);
    const { seen, MiB } = JSON.parse(stdout);
    expect(seen).to.deep.equal([
      ...Array(4).fill('LIMIT_EXCEEDED'),
      'MALFORMED_HEADER',
      256 * 1024,
    ]);
    expect(MiB).to.be.below(200);
  });
});
