import { expect } from 'chai';
import { decrypt, RekeyStream } from 'sealpack';
import {
  expectBytes,
  expectCode,
  flip,
  plaintext,
  refuses,
  run,
  seal,
  SEGMENT,
} from '../support/helpers.ts';
import { key, kms, PASSPHRASE, recipients, signedBy, signWith, stranger } from '../support/keys.ts';

const bytes = plaintext(SEGMENT + 77);
const options = { signWith, size: bytes.length, metadata: { v: 1 }, privateMetadata: { p: 2 } };
const { sealed, bodyAt } = await seal(bytes, options);

describe('RekeyStream', () => {
  it("replaces the recipients, and keeps the body and the sender's signature", async () => {
    let validated;
    const stream = new RekeyStream({
      key,
      to: [recipients.x25519.publicKey, kms],
      validate: (old) => (validated = old),
    });
    const { data, header } = await run(stream, sealed, 1000);
    expect(validated.recipients.map(({ type }) => type)).to.deep.equal(['rsa']);
    expect(header.recipients.map(({ type }) => type)).to.deep.equal(['x25519', kms.type]);
    expect(header.packageSize).to.equal(data.length);
    expectBytes(data.subarray(header.headerLength), sealed.subarray(bodyAt));

    for (const newKey of [recipients.x25519.privateKey, kms]) {
      const opened = await decrypt(data, { key: newKey, signedBy });
      expect(opened.header).to.deep.include({ metadata: { v: 1 }, privateMetadata: { p: 2 } });
      expectBytes(opened.data, bytes);
    }
    await refuses(decrypt(data, { key }), 'NO_MATCHING_KEY');
  });

  it('goes to a passphrase and back', async () => {
    const there = await run(new RekeyStream({ key, newPassphrase: PASSPHRASE }), sealed);
    const back = await run(new RekeyStream({ passphrase: PASSPHRASE, to: key }), there.data);
    expectBytes((await decrypt(back.data, { key, signedBy })).data, bytes);
  });

  it('never puts a new MAC on a header that it could not verify', async () => {
    const unsigned = (await seal(bytes, { metadata: { v: 1 } })).sealed;
    const CASES = [
      [{ key }, flip(unsigned, unsigned.indexOf('"v"') + 1), 'HEADER_TAMPERED'],
      [{ key: stranger.rsa.privateKey }, sealed, 'NO_MATCHING_KEY'],
      [{ key, signedBy }, unsigned, 'UNTRUSTED_SIGNER'],
    ];
    for (const [rules, input, code] of CASES) {
      const { error, data } = await run(new RekeyStream({ to: kms, ...rules }), input);
      expectCode(error, code);
      expect(data.length).to.equal(0);
    }
  });

  it('fails on a cut or forged body', async () => {
    expectCode(
      (await run(new RekeyStream({ key, to: kms }), sealed.subarray(0, -1))).error,
      'TRUNCATED',
    );
    expectCode(
      (await run(new RekeyStream({ key, to: kms }), flip(sealed, -100))).error,
      'BODY_TAMPERED',
    );
  });
});
