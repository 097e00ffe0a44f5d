import { expect } from 'chai';
import * as node from 'sealpack';
import * as web from 'sealpack/web';
import { openArchive } from 'sealpack/zip';
import { useGate } from '../support/gate.ts';
import { failure, never, refuses } from '../support/helpers.ts';
import { kms, recipients } from '../support/keys.ts';

const { publicKey: to, privateKey: key } = recipients['aes-kw'];
const EMPTY_ZIP = Buffer.from('PK\x05\x06'.padEnd(22, '\0'));
const sealed = await node.encrypt(EMPTY_ZIP, { to, metadata: { slug: 'dark' } });

for (const [name, open] of Object.entries({
  openPackage: node.openPackage,
  'openPackage on the web': web.openPackage,
  openArchive,
})) {
  describe(name, () => {
    /** A source that calls `onRead` first, and fails to answer if that says so. */
    const watched = (onRead) => ({
      size: sealed.length,
      read: (at, length) => (onRead() ? never() : sealed.subarray(at, at + length)),
    });
    const readFrom = (opened) => (opened.entries ? opened.read('missing') : opened.read(0, 1));

    it('stops at an abort, whichever read of the source is hanging', async () => {
      let total = 0;
      await open(
        watched(() => void total++),
        { key },
      );
      for (let hanging = 0; hanging < total; hanging++) {
        const controller = new AbortController();
        let count = 0;
        const source = watched(() => count++ === hanging && (controller.abort(), true));
        const { signal } = controller;
        expect(await failure(open(source, { key, signal }))).to.equal(signal.reason);
      }
    });

    it('reads nothing once its signal has aborted', async () => {
      const signal = AbortSignal.abort();
      let count = 0;
      expect(
        await failure(
          open(
            watched(() => void count++),
            { key, signal },
          ),
        ),
      ).to.equal(signal.reason);
      expect(count).to.equal(0);
    });

    it('passes its signal to a KMS, and outlasts a later abort', async () => {
      const controller = new AbortController();
      let given;
      const unwrap = (wrapped, { signal }) => ((given = signal), kms.unwrap(wrapped));
      const bytes = await node.encrypt(EMPTY_ZIP, { to: kms });
      const opened = await open(bytes, { key: { ...kms, unwrap }, signal: controller.signal });
      controller.abort();
      expect(given.aborted).to.equal(true);
      if (opened.entries) await refuses(readFrom(opened), 'BAD_ARCHIVE', /no file/);
      else expect(await readFrom(opened)).to.have.length(1);
    });

    it('is closed by await using', async () => {
      const opened = await open(sealed, { key });
      {
        await using held = opened;
        expect(held.header.metadata.slug).to.equal('dark');
      }
      expect((await failure(readFrom(opened))).message).to.match(/is closed/);
    });
  });
}

describe('await using, where the runtime has no Symbol.asyncDispose,', () => {
  it('finds the registered symbol that compilers fall back on', async () => {
    const { Symbol: real } = globalThis;
    const get = (_, name) => (name === 'asyncDispose' ? undefined : real[name]);
    globalThis.Symbol = new Proxy((text) => real(text), { get });
    const opened = await web.openPackage(sealed, { key }).finally(() => (globalThis.Symbol = real));
    expect(opened).not.to.have.property('undefined');
    await opened[Symbol.for('Symbol.asyncDispose')]();
    expect((await failure(opened.read(0, 1))).message).to.match(/is closed/);
  });
});

describe('readHeader, in both entries,', () => {
  const startGate = useGate();

  it('wants a Blob or a source to be a whole package or its header alone', async () => {
    const { headerLength } = await node.readHeader(sealed);
    const source = (bytes) => ({
      size: bytes.length,
      read: (at, length) => bytes.subarray(at, at + length),
    });
    for (const { readHeader } of [node, web]) {
      for (const options of [{}, { key }]) {
        for (const wrap of [(bytes) => new Blob([bytes]), source]) {
          const read = (end) => readHeader(wrap(Buffer.concat([sealed], end)), options);
          await read(sealed.length);
          await read(headerLength);
          for (const end of [headerLength - 1, headerLength + 1, sealed.length - 1]) {
            await refuses(read(end), 'TRUNCATED');
          }
          await refuses(read(sealed.length + 1), 'SIZE_MISMATCH');
        }
        await readHeader(sealed.subarray(0, -1), options);
      }
    }
  });

  it('does not make upload take a header alone', async () => {
    const { headerLength } = await node.readHeader(sealed);
    const { url, requests } = await startGate({ key });
    await refuses(web.upload(new Blob([sealed.subarray(0, headerLength)]), url), 'TRUNCATED');
    expect(requests).to.have.length(0);
  });
});
