import { expect } from 'chai';
import { decrypt, encrypt, readHeader } from 'sealpack';
import { forge, senderField, uint } from '../support/forge.ts';
import { expectBytes, plaintext, refuses } from '../support/helpers.ts';
import { kms, seeded, signedBy, to } from '../support/keys.ts';

const rsaSender = (exponent, modulus) => ({
  sender: senderField(3, Buffer.concat([uint(exponent, 4), modulus])),
  signature: Buffer.alloc(modulus.length),
});
const scryptWrap = (logN) => Buffer.concat([Buffer.alloc(16), uint(logN, 1), Buffer.alloc(40)]);
const signature = Buffer.alloc(64);

describe('a header', () => {
  it('made from the format document alone is opened', async () => {
    const bytes = plaintext(20000);
    const made = forge({ signed: true, size: 20000, metadata: '{"a":1}', privateJson: '{"b":2}' });
    const sealed = Buffer.concat([made.header, made.segment(0, true, made.chunks(bytes))]);
    const { header, data } = await decrypt(sealed, { key: kms, signedBy });
    expect(header).to.deep.include({
      metadata: { a: 1 },
      privateMetadata: { b: 2 },
      packageSize: sealed.length,
    });
    expectBytes(data, bytes);
  });

  const MALFORMED = {
    'a size marker of 2': { sizeField: [2] },
    'a size of 2^52': { size: 2 ** 52 },
    'bytes after the manifest': { afterManifest: 'x' },
    'bytes after the MAC': { afterMac: 'x' },
    'metadata that is not JSON': { metadata: '{a:1}' },
    'metadata that is an array': { metadata: '[]' },
    'metadata that is null': { metadata: 'null' },
    'metadata with a BOM': { metadata: '\ufeff{}' },
    'metadata that is not UTF-8': { metadata: Buffer.from('{"a":"\xff"}', 'latin1') },
    'private metadata shorter than a tag': { privateField: 'short' },
    'private metadata that is not JSON': { privateJson: 'oops' },
    'a signature but no sender': { signature },
    'a sender but no signature': { signed: true, signature: '' },
    'a short Ed25519 key': { sender: senderField(1, Buffer.alloc(31)), signature },
    'a compressed P-256 key': { sender: senderField(2, Buffer.alloc(65, 2)), signature },
    'a long P-256 key': { sender: senderField(2, Buffer.alloc(66, 4)), signature },
    'an RSA sender of 2047 bits': rsaSender(65537, Buffer.alloc(256, 0x7f)),
    'an RSA sender of 8193 bits': rsaSender(65537, Buffer.alloc(1025, 1)),
    'an RSA sender with a leading zero': rsaSender(65537, Buffer.alloc(300, 0xff).fill(0, 0, 1)),
    'an RSA sender whose exponent is 1': rsaSender(1, Buffer.alloc(256, 0xff)),
    'no recipient': { recipients: [] },
    'an escape in a recipient type': { recipients: [['\x1b[2J', '', '']] },
    'an escape in a key id': { recipients: [['x', '\x1b[2J', '']] },
    'a passphrase beside a key': {
      recipients: [
        ['scrypt', '', scryptWrap(10)],
        ['x', '', ''],
      ],
    },
    'a passphrase with a key id': { recipients: [['scrypt', 'id', scryptWrap(10)]] },
    'a passphrase with no cost': { recipients: [['scrypt', '', scryptWrap(0)]] },
    'a long passphrase wrap': { recipients: [['scrypt', '', Buffer.alloc(58, 1)]] },
  };
  for (const [name, fields] of Object.entries(MALFORMED)) {
    it(`with ${name} is malformed, though its MAC holds`, async () => {
      await refuses(readHeader(forge(fields).header, { key: kms }), 'MALFORMED_HEADER');
    });
  }

  it('with a field that runs past its end is refused at that field', async () => {
    const { header } = forge({ sender: [1, 0xff, 0xff] });
    await refuses(readHeader(header), 'MALFORMED_HEADER', /runs past/);
  });

  it('with an unknown kind of sender is of a later format', async () => {
    await refuses(
      readHeader(forge({ sender: senderField(4, 'key') }).header),
      'UNSUPPORTED_VERSION',
    );
  });

  it('whose sender is not a point on the curve is tampered', async () => {
    const { header } = forge({ sender: senderField(2, Buffer.alloc(65, 4)), signature });
    await refuses(readHeader(header), 'HEADER_TAMPERED');
  });

  it('whose commitment or private metadata is wrong is tampered, though its MAC holds', async () => {
    for (const fields of [{ commitment: Buffer.alloc(32) }, { privateField: Buffer.alloc(40) }]) {
      await refuses(readHeader(forge(fields).header, { key: kms }), 'HEADER_TAMPERED');
    }
  });

  it('may list recipients of unknown types, which are skipped', async () => {
    const ours = [kms.type, kms.keyId, kms.wrap(seeded('file key', 32))];
    const { header } = forge({ recipients: [['from-the-future', kms.keyId, 'anything'], ours] });
    expect((await readHeader(header, { key: kms })).recipients[0].type).to.equal('from-the-future');
  });

  it('keeps __proto__ in metadata as a name like any other', async () => {
    const metadata = JSON.parse('{"__proto__":{"admin":true},"constructor":1}');
    const header = await readHeader(
      await encrypt('', { to: kms, metadata, privateMetadata: metadata }),
      { key: kms },
    );
    for (const read of [header.metadata, header.privateMetadata]) {
      expect(JSON.stringify(read)).to.equal('{"__proto__":{"admin":true},"constructor":1}');
      expect([read.admin, {}.admin]).to.deep.equal([undefined, undefined]);
    }
  });

  it('is frozen at every depth', async () => {
    const header = await readHeader(await encrypt('', { to, metadata: { list: [{ a: null }] } }));
    for (const part of [header, header.recipients, header.recipients[0], header.metadata.list[0]]) {
      expect(part).to.be.frozen;
    }
  });
});
