import { constants, sign } from 'node:crypto';
import { expect } from 'chai';
import { decrypt, DecryptStream, encrypt, HeaderParserStream, loadKey, readHeader } from 'sealpack';
import { generateOneTimeKey } from '../../lib/keys/signer.ts';
import { chunksUnder, forge } from '../support/forge.ts';
import {
  expectBytes,
  expectCode,
  failure,
  flip,
  plaintext,
  refuses,
  run,
  seal,
  SEALED_CHUNK,
  SEALED_SEGMENT,
  SEGMENT,
} from '../support/helpers.ts';
import { key, kms, senders, signedBy, signWith, stranger, to } from '../support/keys.ts';

describe('a signed package', () => {
  it('has a one-time key that cannot be exported', async () => {
    expect((await generateOneTimeKey()).privateKey.extractable).to.equal(false);
  });

  for (const [type, sender] of Object.entries(senders)) {
    it(`by a ${type} key is verified whole with no private key`, async () => {
      const { sealed } = await seal(plaintext(SEGMENT + 9), { signWith: sender.privateKey });
      const trusted = [stranger.ed25519.publicKey, sender.publicKey];
      const { header, data, error } = await run(
        new HeaderParserStream({ signedBy: trusted }),
        sealed,
      );
      expect(error).to.equal(undefined);
      expect(header.signer).to.deep.equal({
        keyId: (await loadKey(sender.publicKey)).keyId,
        trusted: true,
      });
      expect(header.authenticated).to.equal(true);
      expectBytes(data, sealed);
      await refuses(readHeader(flip(sealed, 0)), 'HEADER_TAMPERED', /signature/);
    });
  }

  for (const size of [
    0,
    1,
    SEGMENT - 1,
    SEGMENT,
    SEGMENT + 1,
    2 * SEGMENT - 1,
    2 * SEGMENT,
    2 * SEGMENT + 1,
  ]) {
    it(`of ${size} bytes round-trips, and its packageSize is exact`, async () => {
      for (const declared of [size, undefined]) {
        const { sealed, header } = await seal(plaintext(size), { signWith, size: declared });
        if (declared !== undefined) expect(header.packageSize).to.equal(sealed.length);
        const opened = await run(new DecryptStream({ key, signedBy }), sealed, 65536);
        expect(opened.error).to.equal(undefined);
        expectBytes(opened.data, plaintext(size));
      }
    });
  }

  /** Both readers fail at the same segment, and release the segments before it and no more. */
  async function expectStop(sealed, bodyAt, code, segments) {
    const opened = await run(new DecryptStream({ key: kms, signedBy }), sealed, 65536);
    const parsed = await run(new HeaderParserStream(), sealed, 65536);
    for (const { error } of [opened, parsed]) expectCode(error, code);
    expect([opened.data.length, parsed.data.length]).to.deep.equal([
      segments * SEGMENT,
      bodyAt + segments * SEALED_SEGMENT,
    ]);
  }

  it('releases no byte of a body that a co-recipient made with the true file key', async () => {
    let fileKey;
    const insider = { ...kms, wrap: (bytes) => kms.wrap((fileKey = bytes)) };
    const { sealed, bodyAt } = await seal(plaintext(50000), { to: insider, signWith });
    const rebuilt = (bytes) =>
      Buffer.concat([
        sealed.subarray(0, bodyAt),
        chunksUnder(sealed, fileKey, bytes),
        sealed.subarray(-64),
      ]);
    expectBytes(rebuilt(plaintext(50000)), sealed);
    await expectStop(rebuilt(Buffer.alloc(50000, 'evil')), bodyAt, 'BODY_TAMPERED', 0);
  });

  it('fails at a dropped, swapped, repeated, changed or cut segment', async () => {
    const { sealed, bodyAt } = await seal(plaintext(2 * SEGMENT + 100), { to: kms, signWith });
    const at = (i) => bodyAt + i * SEALED_SEGMENT;
    const pick = (...order) =>
      Buffer.concat([
        sealed.subarray(0, bodyAt),
        ...order.map((i) => sealed.subarray(at(i), at(i + 1))),
      ]);
    await expectStop(pick(0, 2), bodyAt, 'BODY_TAMPERED', 1);
    await expectStop(pick(1, 0, 2), bodyAt, 'BODY_TAMPERED', 0);
    await expectStop(pick(0, 0, 1, 2), bodyAt, 'BODY_TAMPERED', 1);
    await expectStop(pick(0, 1), bodyAt, 'TRUNCATED', 2);
    await expectStop(sealed.subarray(0, at(1) + 5000), bodyAt, 'BODY_TAMPERED', 1);
    await expectStop(sealed.subarray(0, at(2) + 79), bodyAt, 'TRUNCATED', 2);
    await expectStop(flip(sealed, at(2) - 1), bodyAt, 'BODY_TAMPERED', 1);
  });

  it('takes no segment that was signed for another place, end or manifest', async () => {
    const made = forge({ signed: true });
    const chunks = made.chunks(plaintext(10));
    for (const segment of [
      made.segment(1, true, chunks),
      made.segment(0, false, chunks),
      made.segment(0, true, chunks, Buffer.alloc(32)),
    ]) {
      await expectStop(
        Buffer.concat([made.header, segment]),
        made.header.length,
        'BODY_TAMPERED',
        0,
      );
    }
  });

  it('releases nothing from a segment whose signature holds but whose tag fails', async () => {
    const made = forge({ signed: true });
    const segment = made.segment(0, true, flip(made.chunks(plaintext(50000)), SEALED_CHUNK));
    const { error, data } = await run(
      new DecryptStream({ key: kms }),
      Buffer.concat([made.header, segment]),
    );
    expectCode(error, 'BODY_TAMPERED');
    expect(data.length).to.equal(0);
  });
});

describe('a custom signer', () => {
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
  const SIGNERS = [
    ['Ed25519', senders.ed25519, null, {}],
    ['ECDSA in DER', senders.p256, 'sha256', {}],
    ['ECDSA as r and s', senders.p256, 'sha256', { dsaEncoding: 'ieee-p1363' }],
    ['RSA-PSS', senders.rsa, 'sha256', pss],
  ];
  for (const [name, { publicKey, privateKey }, hash, form] of SIGNERS) {
    it(`can use ${name}, and is called once for a package`, async () => {
      const signer = {
        publicKey,
        calls: 0,
        async sign(message) {
          this.calls++;
          return sign(hash, message, { key: privateKey, ...form });
        },
      };
      const sealed = await encrypt(plaintext(3 * SEGMENT), { to, signWith: signer });
      expect((await decrypt(sealed, { key, signedBy: publicKey })).data.length).to.equal(
        3 * SEGMENT,
      );
      expect(signer.calls).to.equal(1);
    });
  }

  it('whose signature does not verify makes no package', async () => {
    const wrong = (message) => sign(null, message, stranger.ed25519.privateKey);
    await refuses(
      encrypt('', { to, signWith: { publicKey: signedBy, sign: wrong } }),
      'INVALID_KEY',
      /does not verify/,
    );
    const garbage = { publicKey: senders.p256.publicKey, sign: () => Buffer.alloc(1) };
    await refuses(encrypt('', { to, signWith: garbage }), 'INVALID_KEY', /does not verify/);
    expect(
      await failure(encrypt('', { to, signWith: { publicKey: signedBy, sign: () => 'text' } })),
    ).to.be.instanceOf(TypeError);
  });
});
