import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { encrypt, readHeader } from 'sealpack';
import { GATES, sendThenRead, useServer } from '../support/every-gate.ts';
import { CHUNK, expectBytes, flip, MiB, MP4, plaintext, seal, until } from '../support/helpers.ts';
import { key, signedBy, signWith, stranger, to } from '../support/keys.ts';

const content = plaintext(3 * CHUNK);
const writing = { to, flag: 'THEME', signWith, metadata: { v: 2 } };
const make = (options) => encrypt(content, { ...writing, ...options });
const good = await make();
const { headerLength } = await readHeader(good);
const header = good.subarray(0, headerLength);
const undeclared = await seal(content, writing);
const damagedEarly = flip(await encrypt(Buffer.alloc(24 * MiB), writing), headerLength + 100);
const CHUNKED = {};
const preflight = (length) => ({ 'sealpack-preflight': String(length) });
const codeOf = async (answer) => (await answer).json.code.replace('ERR_SEALPACK_', '');

const REFUSALS = [
  ['a video', 415, 'NOT_A_PACKAGE', MP4],
  ['an empty request', 415, 'NOT_A_PACKAGE', ''],
  ['another flag', 415, 'WRONG_FLAG', await make({ flag: 'PLUGIN' })],
  ['a later version', 415, 'UNSUPPORTED_VERSION', flip(good, 23)],
  ['a large package', 413, 'LIMIT_EXCEEDED', await encrypt(plaintext(4 * CHUNK + 1), writing)],
  ['a forgery', 403, 'UNTRUSTED_SIGNER', await make({ signWith: stranger.ed25519.privateKey })],
  ["another server's package", 422, 'NO_MATCHING_KEY', await make({ to: stranger.rsa.publicKey })],
  ['a changed header', 422, 'HEADER_TAMPERED', flip(good, headerLength - 1)],
  ['what validate refuses', 422, 'REJECTED', await make({ metadata: { v: 1 } })],
  ['a changed body', 422, 'BODY_TAMPERED', flip(good, -1)],
  ['a cut body', 422, 'TRUNCATED', good.subarray(0, -1), CHUNKED],
];

for (const [name, kind] of Object.entries(GATES)) {
  describe(`the gate of ${name}`, () => {
    const serve = useServer(kind);

    it('hands over the header and the plaintext, with or without Content-Length', async () => {
      const server = await serve({ flag: 'THEME' });
      for (const headers of [undefined, CHUNKED]) {
        expect(await server.post(good, headers)).to.deep.include({ status: 201, json: { v: 2 } });
        expectBytes(server.stored.pop(), content);
      }
    });

    it('hands over the checked package itself where it has no key', async () => {
      const server = await serve({ key: undefined, decrypt: false });
      expect(await codeOf(server.post(flip(good, -1)))).to.equal('BODY_TAMPERED');
      expect((await server.post(good)).status).to.equal(201);
      expect(server.stored).to.deep.equal([good]);
    });

    for (const [what, status, code, body, framing] of REFUSALS) {
      it(`answers ${what} with ${status} and its reason`, async () => {
        const validate = ({ metadata }) => metadata.v === 2;
        const server = await serve({ flag: 'THEME', validate, limits: { maxSize: 4 * CHUNK } });
        const { json, headers, ...answer } = await server.post(body, framing);
        expect(answer.status).to.equal(status);
        expect(headers['content-type']).to.equal('application/problem+json');
        expect(json).to.include({ status, code: `ERR_SEALPACK_${code}`, detail: json.message });
        expect(json.message).to.match(/\w \w/);
        expect([server.stored, server.errors]).to.deep.equal([[], []]);
      });
    }

    it('calls a form a form, and says what to send', async () => {
      const server = await serve();
      const form = '--cut-here\r\nContent-Disposition: form-data; name="file"\r\n\r\n';
      const { json } = await server.post(form, {
        'content-type': 'multipart/form-data; boundary=cut-here',
      });
      expect(json).to.include({ status: 415, code: 'ERR_SEALPACK_NOT_A_PACKAGE' });
      expect(json.message).to.match(/multipart form.*file itself/);
      // As curl labels any file.
      const type = { 'content-type': 'application/x-www-form-urlencoded' };
      expect((await server.post(MP4, type)).json.message).to.match(/MP4/);
    });

    it('compares Content-Length with the header before any of the body has come', async () => {
      const server = await serve({ limits: { maxSize: MiB } });
      for (const [length, start, code] of [
        [good.length - 1, header, 'TRUNCATED'],
        [good.length + 1, header, 'SIZE_MISMATCH'],
        [2 * MiB, undeclared.sealed.subarray(0, undeclared.bodyAt), 'LIMIT_EXCEEDED'],
      ]) {
        const { sending, answer } = server.begin({ 'content-length': length });
        sending.write(start);
        expect(await codeOf(answer())).to.equal(code);
      }
    });

    it('counts the bytes where nothing declares them', async () => {
      const server = await serve({ limits: { maxSize: CHUNK } });
      expect((await server.post(undeclared.sealed, CHUNKED)).status).to.equal(413);
    });

    it('answers a custom key that cannot unwrap just as it answers a bad MAC', async () => {
      const name = { type: 'kms', keyId: 'one' };
      const sealed = await encrypt(content, { to: { ...name, wrap: (fileKey) => fileKey } });
      const answerWith = async (unwrap, bytes) => {
        const server = await serve({ key: { ...name, unwrap }, signedBy: 'anyone' });
        const { status, json } = await server.post(bytes);
        return { status, json, errors: server.errors };
      };
      const badMac = flip(sealed, (await readHeader(sealed)).headerLength - 1);
      const expected = await answerWith((wrapped) => wrapped, badMac);
      expect(expected.json.code).to.equal('ERR_SEALPACK_HEADER_TAMPERED');
      expect(await answerWith(() => undefined, sealed)).to.deep.equal(expected);
    });

    it("tells a client nothing of the server's own errors, and tells onError", async () => {
      const fail = () => Promise.reject(new Error('the database password is wrong'));
      const parse = async (body) => void (await buffer(body));
      for (const [server, message] of [
        [await serve({ validate: fail }), /password/],
        [await serve({}, { handler: fail }), /password/],
        [await serve({ key: to }), /needs a private key/],
        [await serve({}, { prepare: parse }), /body parser/],
        [await serve({}, { prepare: () => ({ source: 'a path' }) }), /"source" must be/],
      ]) {
        const { status, json } = await server.post(good);
        expect(status).to.equal(500);
        expect(json).to.deep.equal({ title: 'Internal Server Error', status: 500 });
        expect(server.errors[0].message).to.match(message);
      }
    });

    it('logs such an error where there is no onError, or where that fails', async () => {
      const failure = new Error('The log is full.');
      const throwing = () => {
        throw failure;
      };
      const [logged, original] = [[], console.error];
      console.error = (_, error) => logged.push(error);
      try {
        for (const onError of [undefined, throwing, async () => throwing()]) {
          const server = await serve({ key: to, onError });
          expect((await server.post(good)).status).to.equal(500);
        }
      } finally {
        console.error = original;
      }
      const [alone, ...withFailure] = logged;
      expect(alone.code).to.equal('ERR_SEALPACK_INVALID_KEY');
      expect(withFailure).to.have.length(2);
      for (const { errors } of withFailure) expect(errors).to.deep.equal([alone, failure]);
    });

    it('passes on the reason that a handler throws', async () => {
      for (const code of ['REJECTED', 'BAD_ARCHIVE', 'OF_THE_APPLICATION']) {
        const handler = () => Promise.reject(server.rejection('The shelf is full. ☹', code));
        const server = await serve({}, { handler });
        const { json } = await server.post(good);
        expect(json).to.include({ status: 422, message: 'The shelf is full. ☹' });
      }
    });

    it("gives a failed body's reason although the handler wraps the error", async () => {
      const handler = ({ body }) => buffer(body).catch(() => Promise.reject(new Error('Failed.')));
      const server = await serve({}, { handler });
      expect(await codeOf(server.post(flip(good, -1)))).to.equal('BODY_TAMPERED');
      expect(server.errors).to.deep.equal([]);
    });

    it('fails the body when the client goes away, even where no check would miss the rest', async () => {
      let error;
      const handler = ({ body }) => {
        cancel();
        return buffer(body).catch((thrown) => Promise.reject((error = thrown)));
      };
      const options = { key: undefined, decrypt: false, signedBy: 'anyone' };
      const server = await serve(options, { handler });
      const { sending, cancel } = server.begin();
      sending.write((await seal(content.subarray(100))).sealed.subarray(0, -100));
      await until(() => error);
      expect(error.code).to.equal('ERR_SEALPACK_TRUNCATED');
      expect(error.message).to.match(/broke off/);
      expect(server.errors).to.deep.equal([]);
    });

    it('answers 408 to a header that trickles in', async () => {
      const server = await serve({ headerTimeout: 100 });
      const { sending, answer } = server.begin();
      let at = 0;
      const trickle = setInterval(() => sending.write(good.subarray(at, ++at)), 10);
      const { json } = await answer().finally(() => clearInterval(trickle));
      expect(json).to.include({ status: 408, code: 'ERR_SEALPACK_TIMEOUT' });
      expect(json.message).to.match(/header took over 100 ms/);
    });

    it('answers 408 to a body that stalls', async () => {
      const { sending, answer } = (await serve({ stallTimeout: 50 })).begin();
      sending.write(good.subarray(0, -1));
      const { status, json } = await answer();
      expect(status).to.equal(408);
      expect(json.message).to.match(/stalled for 50 ms/);
    });

    it("does not count the server's own slowness", async () => {
      const options = { headerTimeout: 1000, stallTimeout: 1000, validate: () => sleep(1100) };
      const handler = async ({ body }) => (await sleep(1100), (await buffer(body)).length);
      const sealed = await encrypt(plaintext(MiB), writing);
      expect((await (await serve(options, { handler })).post(sealed)).json).to.equal(MiB);
    });

    it('lets a client that reads last finish a damaged package, and learn the reason', async () => {
      expect(await codeOf(sendThenRead(await serve(), damagedEarly))).to.equal('BODY_TAMPERED');
    });

    for (const [what, options, bytes] of [
      ['a stranger', {}, flip(damagedEarly, headerLength - 1)],
      ['a remainder over drainBytes', { drainBytes: 16 * MiB }, damagedEarly],
      ['any remainder where lingerBytes is set', { lingerBytes: MiB }, damagedEarly],
    ]) {
      it(`reads only a little of ${what}`, async () => {
        const server = await serve({ lingerTimeout: 60_000, ...options });
        const { sending, answer } = server.begin({ 'content-length': bytes.length });
        sending.write(bytes);
        expect((await answer()).status).to.equal(422);
        await sleep(100);
        expect(server.sockets[0].bytesRead).to.be.below(3 * MiB);
      });
    }

    it('checks a preflight with its key and the length, and calls no handler', async () => {
      const server = await serve();
      const foreign = (await make({ to: stranger.rsa.publicKey })).subarray(0, headerLength);
      const refusalOf = (body, length) => codeOf(server.post(body, preflight(length)));
      expect((await server.post(header, preflight(good.length))).status).to.equal(204);
      expect(await refusalOf(foreign, good.length)).to.equal('NO_MATCHING_KEY');
      expect(await refusalOf(header, good.length - 1)).to.equal('TRUNCATED');
      expect(await refusalOf(header, '1e9')).to.equal('SIZE_MISMATCH');
      expect((await server.post(good, preflight(good.length))).status).to.equal(204);
      expect(server.stored).to.deep.equal([]);
    });

    it('takes the package, or a preflight, from another source', async () => {
      for (const wrap of [
        (bytes) => bytes,
        (bytes) => new Blob([bytes]),
        (bytes) => ReadableStream.from([bytes]),
        async (bytes) => Readable.toWeb(Readable.from([bytes])),
      ]) {
        const prepare = async (body) => ({ source: wrap(await buffer(body)) });
        const server = await serve({}, { prepare });
        expect((await server.post(header, preflight(good.length))).status).to.equal(204);
        expect(await codeOf(server.post(header, preflight(1e6)))).to.equal('SIZE_MISMATCH');
        expect((await server.post(good)).status).to.equal(201);
        expect(server.stored).to.deep.equal([content]);
      }
    });

    it('answers for a source that fails', async () => {
      for (const [source, code] of [
        [() => new ReadableStream({ pull: () => Promise.reject(new Error('Cut.')) }), 'TRUNCATED'],
        [(server) => Promise.reject(server.rejection('No file.')), 'REJECTED'],
      ]) {
        const server = await serve({}, { prepare: () => ({ source: source(server) }) });
        expect(await codeOf(server.post('form'))).to.equal(code);
      }
    });

    it('lets go of a source after a refusal, also of one that comes too late', async () => {
      for (const isLate of [false, true]) {
        const stream = new ReadableStream({ start: (queue) => queue.enqueue(MP4) });
        let arrive;
        const source = isLate ? new Promise((resolve) => (arrive = resolve)) : stream;
        const server = await serve({ headerTimeout: 50 }, { prepare: () => ({ source }) });
        expect((await server.post('form')).status).to.equal(isLate ? 408 : 415);
        arrive?.(stream);
        await new Promise(setImmediate);
        await until(() => !stream.locked);
      }
    });

    it('answers HEAD with a status alone', async () => {
      const { sending, answer } = (await serve()).begin({}, 'HEAD');
      sending.end();
      expect(await answer()).to.include({ status: 415, json: '' });
    });

    it('cannot be made without a size limit or a key, or with a bad deadline', () => {
      const [{ createGate }, limits] = [kind, { maxSize: 1 }];
      expect(() => createGate()).to.throw(TypeError);
      expect(() => createGate({ signedBy, key })).to.throw(TypeError, /maxSize/);
      expect(() => createGate({ signedBy, limits })).to.throw(TypeError, /"key"/);
      expect(() => createGate({ signedBy, key, limits, stallTimeout: -1 })).to.throw(RangeError);
    });
  });
}
