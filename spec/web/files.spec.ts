import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { decrypt, encrypt } from 'sealpack';
import { decryptFile, encryptFile } from 'sealpack/web';
import {
  cut,
  expectBytes,
  failure,
  flip,
  MiB,
  MP4,
  never,
  plaintext,
  refuses,
  SEGMENT,
  until,
} from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { useDownloads } from './downloads.ts';

const OLD = Buffer.from('what the file held');
const PLAIN = plaintext(2 * MiB + 5);
const sealing = { to, signWith };
const opening = { key, signedBy };

/** Like a `FileSystemFileHandle`: what is written becomes its content on `close()`. */
function fileHandle({ room = Infinity } = {}) {
  const handle = {
    content: OLD,
    calls: [] as string[],
    async createWritable() {
      handle.calls.push('open');
      const parts: Uint8Array[] = [];
      return new WritableStream({
        write(part) {
          if ((room -= part.length) < 0) throw new DOMException('Full.', 'QuotaExceededError');
          parts.push(part);
        },
        close: () => void (handle.content = Buffer.concat(parts)),
        abort: () => void handle.calls.push('abort'),
      });
    },
  };
  return handle;
}

describe('the file functions of sealpack/web', () => {
  const downloads = useDownloads();
  const download = (name: string, init?: RequestInit) => fetch(`${downloads.origin}/${name}`, init);
  let sealed: Buffer;
  let target: ReturnType<typeof fileHandle>;

  before(async () => {
    sealed = await encrypt(PLAIN, sealing);
    downloads.files.set('plain', PLAIN).set('sealed', sealed);
  });
  beforeEach(() => (target = fileHandle()));

  async function expectUntouched(work: Promise<unknown>, type: unknown, message: RegExp) {
    const error = await failure(work);
    expect(error).to.be.instanceOf(type);
    expect(error.message).to.match(message);
    expect(target.content).to.equal(OLD);
  }

  for (const [kind, sourceOf, declaresSize] of [
    ['a Blob', (bytes) => new Blob([bytes]), true],
    ['a File', (bytes) => new File([bytes], 'name'), true],
    ['a stream', (bytes) => ReadableStream.from(cut(bytes, 100_003)), false],
    ['a Response of its own making', (bytes) => new Response(bytes), false],
    ['a download', (bytes) => downloads.files.set('any', bytes) && download('any'), true],
  ] as const) {
    for (const size of [0, SEGMENT, PLAIN.length]) {
      it(`seal and open ${size} bytes from ${kind}`, async () => {
        const bytes = PLAIN.subarray(0, size);
        const header = await encryptFile(await sourceOf(bytes), target, sealing);
        expect(header.size).to.equal(declaresSize ? size : undefined);
        expectBytes((await decrypt(target.content, opening)).data, bytes);

        const opened = await decryptFile(await sourceOf(target.content), target, opening);
        expect(opened.id).to.equal(header.id);
        expectBytes(target.content, bytes);
      });
    }
  }

  it('report progress up to the whole size', async () => {
    const seen = [];
    await decryptFile(new Blob([sealed]), target, { ...opening, onProgress: (p) => seen.push(p) });
    expect(seen.length).to.be.above(3);
    expect(seen.at(-1)).to.deep.equal({ bytes: PLAIN.length, total: PLAIN.length });
  });

  it('refuse a wrong or short file from its header, and do not open the target', async () => {
    await refuses(decryptFile(new Blob([MP4]), target, opening), 'NOT_A_PACKAGE');
    await refuses(decryptFile(new Blob([sealed.subarray(0, -1)]), target, opening), 'TRUNCATED');
    expect(target.calls).to.deep.equal([]);
  });

  it('discard what they wrote when the body is damaged', async () => {
    await refuses(decryptFile(new Blob([flip(sealed, -1)]), target, opening), 'BODY_TAMPERED');
    expect(target).to.deep.include({ content: OLD, calls: ['open', 'abort'] });
  });

  it('fail when the disk has no room for the last byte', async () => {
    target = fileHandle({ room: PLAIN.length - 1 });
    await expectUntouched(decryptFile(new Blob([sealed]), target, opening), DOMException, /Full/);
  });

  it("pass on the error of a stream, and of the caller's onProgress", async () => {
    const fail = () => {
      throw new TypeError('mine');
    };
    const stream = new ReadableStream({ pull: fail });
    await expectUntouched(encryptFile(stream, target, sealing), TypeError, /mine/);
    const options = { ...sealing, onProgress: fail };
    await expectUntouched(encryptFile(new Blob([PLAIN]), target, options), TypeError, /mine/);
  });

  it('refuse what is no source or no target', async () => {
    const text = ReadableStream.from(['text']);
    await expectUntouched(encryptFile(PLAIN, target, sealing), TypeError, /it is Uint8Array/);
    await expectUntouched(encryptFile(text, target, sealing), TypeError, /must be bytes/);
    await expectUntouched(encryptFile(new Blob([]), 'a.txt', sealing), TypeError, /FileHandle/);
  });

  it('let timers run while a source that never waits gives one byte at a time', async () => {
    let hasFired = false;
    const source = new ReadableStream({
      pull: (stream) => (hasFired ? stream.close() : stream.enqueue(Uint8Array.of(1))),
    });
    const onProgress = () => setTimeout(() => (hasFired = true));
    await encryptFile(source, target, { to, onProgress });
    expect(target.content.length).to.be.below(SEGMENT);
  });

  describe('given a response', () => {
    for (const query of ['encoding=gzip', 'chunked']) {
      it(`take all of a body sent with ${query}, and declare no size`, async () => {
        const header = await encryptFile(await download(`plain?${query}`), target, sealing);
        expect(header.size).to.equal(undefined);
        expectBytes((await decrypt(target.content, opening)).data, PLAIN);
        await decryptFile(await download(`sealed?${query}`), target, opening);
        expectBytes(target.content, PLAIN);
      });
    }

    for (const query of ['cut', 'cut&chunked', 'cut&encoding=gzip']) {
      it(`fail on a body that is ${query}`, async () => {
        const sealingIt = encryptFile(await download(`plain?${query}`), target, sealing);
        expect((await refuses(sealingIt, 'TRUNCATED')).cause).to.be.instanceOf(TypeError);
        await refuses(decryptFile(await download(`sealed?${query}`), target, opening), 'TRUNCATED');
        expect(target.content).to.equal(OLD);
      });
    }

    for (const [query, message] of [
      ['status=404', /status 404/],
      ['status=206', /part of a file/],
      ['encoding=compress', /Content-Encoding "compress"/],
    ] as const) {
      it(`refuse one with ${query}`, async () => {
        const response = await download(`plain?${query}`);
        await expectUntouched(encryptFile(response, target, sealing), TypeError, message);
        await encryptFile(response.body, target, sealing);
        expectBytes((await decrypt(target.content, opening)).data, PLAIN);
      });
    }

    it('refuse one whose start has been read', async () => {
      const response = await download('plain?chunked');
      const reader = response.body!.getReader();
      await reader.read();
      reader.releaseLock();
      await expectUntouched(encryptFile(response, target, sealing), TypeError, /read already/);
    });

    it('do not take the answer to HEAD for an empty file', async () => {
      const response = await download('plain?chunked', { method: 'HEAD' });
      await expectUntouched(encryptFile(response, target, sealing), TypeError, /has no body/);
      // As Chromium gives it to another origin.
      const empty = new Response('', { headers: { 'content-length': '100' } });
      Object.defineProperty(empty, 'type', { value: 'cors' });
      await refuses(encryptFile(empty, target, sealing), 'SIZE_MISMATCH', /100, but it gave 0/);
    });

    it('end the download of a package that they refuse', async () => {
      const response = await download('sealed?stalled');
      await refuses(decryptFile(response, target, { ...opening, flag: 'OTHER' }), 'WRONG_FLAG');
      await until(() => downloads.dropped === 1);
    });

    it("fail with the reason for which fetch's own signal was aborted", async () => {
      const stop = new AbortController();
      const response = await download('plain?stalled&chunked', { signal: stop.signal });
      const work = encryptFile(response, target, { ...sealing, onProgress: () => stop.abort() });
      await expectUntouched(work, DOMException, /abort/);
    });
  });

  describe('stop at their signal', () => {
    const reason = new Error('Enough.');
    let stop: AbortController;
    const abort = () => stop.abort(reason);
    const run = (source, options = {}) =>
      decryptFile(source, target, { ...opening, ...options, signal: stop.signal });

    beforeEach(() => (stop = new AbortController()));

    it('before they start', async () => {
      abort();
      await expectUntouched(run(new Blob([sealed])), Error, /Enough/);
      expect(target.calls).to.deep.equal([]);
    });

    it('while validate is pending', async () => {
      const validate = () => (abort(), never());
      await expectUntouched(run(new Blob([sealed]), { validate }), Error, /Enough/);
    });

    it('while the user is asked for permission, and let go of the target later', async () => {
      const { createWritable } = target;
      let allow;
      target.createWritable = () => (abort(), new Promise((resolve) => (allow = resolve)));
      await expectUntouched(run(new Blob([sealed])), Error, /Enough/);
      allow(createWritable());
      await nextTurn();
      expect(target.calls).to.deep.equal(['open', 'abort']);
    });

    it('while a download stalls, and end it', async () => {
      const onProgress = ({ bytes }) => bytes === SEGMENT && setTimeout(abort, 20);
      await expectUntouched(run(await download('sealed?stalled'), { onProgress }), Error, /Enough/);
      await until(() => downloads.dropped === 1);
    });

    it('at the last byte', async () => {
      const onProgress = ({ bytes, total }) => bytes === total && abort();
      await expectUntouched(run(new Blob([sealed]), { onProgress }), Error, /Enough/);
    });
  });
});
