import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import * as node from 'sealpack';
import {
  decrypt,
  DecryptStream,
  encrypt,
  EncryptStream,
  HeaderParserStream,
  loadKey,
  RekeyStream,
} from 'sealpack/web';
import {
  CHUNK,
  expectBytes,
  expectCode,
  failure,
  MiB,
  MP4,
  never,
  plaintext,
  refuses,
  runWeb,
  seal,
  SEGMENT,
} from '../support/helpers.ts';
import { key, recipients, signedBy, signWith, to } from '../support/keys.ts';

describe('a Web Stream', () => {
  for (const size of [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, SEGMENT, 2 * SEGMENT + 1]) {
    it(`keeps ${size} bytes, in a package that Node opens too`, async () => {
      for (const signing of [{}, { signWith, signedBy }]) {
        const encryptor = new EncryptStream({ to, size, ...signing });
        const { data: sealed } = await runWeb(encryptor, plaintext(size), 100001);
        expect((await encryptor.header).packageSize).to.equal(sealed.length);
        expectBytes((await runWeb(new HeaderParserStream(signing), sealed, 9999)).data, sealed);
        expectBytes(
          (await runWeb(new DecryptStream({ key, ...signing }), sealed)).data,
          plaintext(size),
        );
        expectBytes((await node.decrypt(sealed, { key, ...signing })).data, plaintext(size));
      }
    });
  }

  it('rekeys', async () => {
    const { publicKey, privateKey } = recipients.x25519;
    const rekeyer = new RekeyStream({ key, to: publicKey });
    const { data } = await runWeb(rekeyer, await encrypt('theme', { to }));
    expectBytes(
      (await decrypt(data, { key: await loadKey(privateKey) })).data,
      Buffer.from('theme'),
    );
  });

  it('has its header before any body byte, and before anything reads', async () => {
    const { sealed, bodyAt } = await seal(plaintext(100), { metadata: { v: 2 } });
    for (const stream of [new HeaderParserStream(), new DecryptStream({ key })]) {
      await stream.writable.getWriter().write(sealed.subarray(0, bodyAt));
      expect((await stream.header).metadata).to.deep.equal({ v: 2 });
    }
  });

  it('fails its header, its reader and its writer with the one error', async () => {
    const stream = new DecryptStream({ key });
    const error = await refuses(stream.writable.getWriter().write(MP4), 'NOT_A_PACKAGE');
    expect(await failure(stream.header)).to.equal(error);
    expect(await failure(stream.readable.getReader().read())).to.equal(error);
    expectCode(await failure(new DecryptStream({ key: to }).header), 'INVALID_KEY');
  });

  it('takes only bytes', async () => {
    const writer = new EncryptStream({ to }).writable.getWriter();
    expect(await failure(writer.write('text'))).to.be.instanceOf(TypeError);
  });

  it('works through one huge write only as it is read', async () => {
    let done = 0;
    const stream = new EncryptStream({ to, onProgress: ({ bytes }) => (done = bytes) });
    const reader = stream.readable.getReader();
    const written = stream.writable.getWriter().write(plaintext(8 * MiB));
    await reader.read();
    await reader.read();
    for (let turn = 0; turn < 200; turn++) await nextTurn();
    expect(done).to.equal(SEGMENT);
    await reader.cancel('enough');
    expect(await failure(written)).to.equal('enough');
  });

  it('lets its writer reuse one buffer, for writes of any size', async () => {
    const bytes = plaintext(4 * MiB);
    const stream = new EncryptStream({ to });
    const output = runWeb(stream.readable);
    const writer = stream.writable.getWriter();
    const sizes = [70_000, 0, 1, 300_000, SEGMENT, 9_000, SEGMENT + 1];
    const buffer = Buffer.alloc(SEGMENT + 1);
    for (let at = 0, i = 0; at < bytes.length; i++) {
      const length = bytes.copy(buffer, 0, at, at + sizes[i % sizes.length]);
      await writer.write(buffer.subarray(0, length));
      buffer.fill(0);
      at += length;
    }
    await writer.close();
    expectBytes((await decrypt((await output).data, { key })).data, bytes);
  });

  it('takes only so many small writes ahead of its reader', async () => {
    let taken = 0;
    const source = new ReadableStream({
      pull: (controller) => (controller.enqueue(new Uint8Array(CHUNK)), void (taken += CHUNK)),
    });
    const reader = source.pipeThrough(new EncryptStream({ to })).getReader();
    let read = 0;
    while (read < 2 * MiB) read += (await reader.read()).value!.length;
    for (let turn = 0; turn < 500; turn++) await nextTurn();
    expect(taken - read).to.be.below(2 * MiB);
    await reader.cancel();
  });

  const STOPS = {
    'its signal': ({ controller }) => controller.abort('stop'),
    'its reader': ({ stream }) => stream.readable.cancel('stop'),
    'its writer': ({ writer }) => writer.abort('stop'),
  };
  for (const [by, stop] of Object.entries(STOPS)) {
    it(`is stopped by ${by} while validate is pending`, async () => {
      const controller = new AbortController();
      const validate = () => (setImmediate(() => stop({ controller, stream, writer })), never());
      const stream = new DecryptStream({ key, validate, signal: controller.signal });
      const writer = stream.writable.getWriter();
      expect(await failure(writer.write(await encrypt('x', { to })))).to.equal('stop');
      expect(await failure(stream.header)).to.equal('stop');
    });
  }

  it('fails on a signal that is already aborted, and when its source fails', async () => {
    const signal = AbortSignal.abort('stop');
    expect(await failure(new EncryptStream({ to, signal }).header)).to.equal('stop');
    const source = new ReadableStream({ pull: (controller) => controller.error('broken') });
    expect((await runWeb(source.pipeThrough(new EncryptStream({ to })))).error).to.equal('broken');
  });
});
