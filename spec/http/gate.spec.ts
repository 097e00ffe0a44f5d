import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { encrypt, readHeader, SealpackError } from 'sealpack';
import { createGate } from 'sealpack/http';
import { useGate } from '../support/gate.ts';
import {
  CHUNK,
  expectBytes,
  expectCode,
  flip,
  MiB,
  MP4,
  plaintext,
  seal,
  until,
} from '../support/helpers.ts';
import { key, signedBy, signWith, stranger, to } from '../support/keys.ts';

const content = plaintext(3 * CHUNK);
const make = (options) =>
  encrypt(content, { to, flag: 'THEME', signWith, metadata: { v: 2 }, ...options });
const good = await make();
const { headerLength } = await readHeader(good);
const chunked = (bytes) => Readable.from([bytes]);
const preflight = (length) => ({ 'sealpack-preflight': String(length) });

describe('the gate', () => {
  const serve = useGate();

  it('hands over the header and the plaintext, with or without Content-Length', async () => {
    const server = await serve({ flag: 'THEME', signedBy });
    for (const body of [good, chunked(good)]) {
      expect(await server.post(body)).to.deep.include({ status: 201, json: { v: 2 } });
      expectBytes(server.stored.pop(), content);
    }
  });

  it('hands over the checked package itself where it has no key', async () => {
    const server = await serve({ key: undefined, decrypt: false, signedBy });
    expect((await server.post(flip(good, -1))).json.code).to.equal('ERR_SEALPACK_BODY_TAMPERED');
    expect((await server.post(good)).status).to.equal(201);
    expect(server.stored).to.deep.equal([good]);
  });

  const REFUSALS = [
    ['a video', 415, 'NOT_A_PACKAGE', () => MP4],
    ['an empty request', 415, 'NOT_A_PACKAGE', () => ''],
    ['another flag', 415, 'WRONG_FLAG', () => make({ flag: 'PLUGIN' })],
    ['a later version', 415, 'UNSUPPORTED_VERSION', () => flip(good, 23)],
    [
      'a large package',
      413,
      'LIMIT_EXCEEDED',
      () => encrypt(plaintext(MiB + 1), { to, flag: 'THEME' }),
    ],
    ['a forgery', 403, 'UNTRUSTED_SIGNER', () => make({ signWith: stranger.ed25519.privateKey })],
    [
      "another server's package",
      422,
      'NO_MATCHING_KEY',
      () => make({ to: stranger.rsa.publicKey }),
    ],
    ['a changed header', 422, 'HEADER_TAMPERED', () => flip(good, headerLength - 1)],
    ['what validate refuses', 422, 'REJECTED', () => make({ metadata: { v: 1 } })],
    ['a changed body', 422, 'BODY_TAMPERED', () => flip(good, -1)],
    ['a cut body', 422, 'TRUNCATED', () => chunked(good.subarray(0, -1))],
  ];
  for (const [name, status, code, body] of REFUSALS) {
    it(`answers ${name} with ${status} and its reason`, async () => {
      const validate = ({ metadata }) => metadata.v === 2;
      const server = await serve({ flag: 'THEME', signedBy, validate, limits: { maxSize: MiB } });
      const { json, headers, ...answer } = await server.post(await body());
      expect(answer.status).to.equal(status);
      expect(headers.get('content-type')).to.equal('application/problem+json');
      expect(json).to.include({ status, code: `ERR_SEALPACK_${code}`, detail: json.message });
      expect(json.message).to.match(/\w \w/);
      expect([server.stored, server.errors]).to.deep.equal([[], []]);
    });
  }

  it('compares Content-Length with the header before any of the body has come', async () => {
    const server = await serve({ lingerTimeout: 0 });
    const undeclared = await seal(content);
    const cases = [
      [good.length - 1, good.subarray(0, headerLength), /^HTTP\/1.1 422.*TRUNCATED/s],
      [good.length + 1, good.subarray(0, headerLength), /^HTTP\/1.1 422.*SIZE_MISMATCH/s],
      [9 * MiB, undeclared.sealed.subarray(0, undeclared.bodyAt), /^HTTP\/1.1 413/],
    ];
    for (const [length, header, answer] of cases) {
      const client = await server.raw(length, header);
      expect(await client.closed).to.match(answer);
    }
  });

  it('counts the bytes where nothing declares them', async () => {
    const server = await serve({ limits: { maxSize: CHUNK } });
    expect((await server.post(chunked((await seal(content)).sealed))).status).to.equal(413);
  });

  it("tells a client nothing of the server's own errors, and tells onError", async () => {
    const secret = new Error('the database password is wrong');
    const fail = () => Promise.reject(secret);
    const servers = [
      [await serve({ validate: fail }), /password/],
      [
        await serve({}, (gate, request, response) => gate.receive(request, response, fail)),
        /password/,
      ],
      [await serve({ key: to }), /needs a private key/],
      [
        await serve({}, async (gate, request, response) => {
          await buffer(request);
          await gate.receive(request, response, fail);
        }),
        /body parser/,
      ],
    ];
    for (const [server, message] of servers) {
      const { status, json } = await server.post(good);
      expect([status, json]).to.deep.equal([500, { title: 'Internal Server Error', status: 500 }]);
      expect(server.errors[0].message).to.match(message);
    }
  });

  it('logs such an error where there is no onError', async () => {
    const server = await serve({ key: to, onError: undefined });
    const [logged, original] = [[], console.error];
    console.error = (...parts) => logged.push(...parts);
    await server.post(good).finally(() => (console.error = original));
    expectCode(logged[1], 'INVALID_KEY');
  });

  describe('with a handler', () => {
    const handling = (handler) =>
      serve({}, (gate, request, response) =>
        gate.receive(request, response, (upload) => handler(upload, response)),
      );

    it('passes on the reason that it throws', async () => {
      const server = await handling(() => {
        throw new SealpackError('ERR_SEALPACK_REJECTED', 'The shelf is full.');
      });
      expect((await server.post(good)).json).to.include({
        status: 422,
        message: 'The shelf is full.',
      });
    });

    it('answers for one that only piped a body that then fails', async () => {
      const server = await handling(({ body }, response) => {
        body
          .pipe(new PassThrough())
          .resume()
          .on('end', () => response.writeHead(201).end());
      });
      expect((await server.post(flip(good, -1))).status).to.equal(422);
      expect((await server.post(good)).status).to.equal(201);
    });

    it('breaks off an answer that was under way when the body failed', async () => {
      const server = await handling(({ body }, response) => body.pipe(response.writeHead(200)));
      const { sealed } = await seal(content);
      const { closed } = await server.raw(sealed.length, flip(sealed, -1));
      expect(await closed).not.to.match(/\r\n0\r\n\r\n$/);
      await until(() => server.finished === 1);
    });

    it('keeps the answer of one that answered and then threw', async () => {
      const server = await handling((_, response) => {
        response.writeHead(202).end();
        throw new Error('Too late.');
      });
      expect((await server.post(good)).status).to.equal(202);
      expect(server.errors[0].message).to.equal('Too late.');
    });

    it('does not read a large body that it left unread', async () => {
      const server = await serve({ lingerTimeout: 200 }, (gate, request, response) =>
        gate.receive(request, response, () => response.writeHead(409).end()),
      );
      const large = await encrypt(plaintext(8 * MiB), { to });
      expect(await (await server.raw(large.length, large)).closed).to.match(/^HTTP\/1.1 409/);
      expect(server.requests[0].socket.bytesRead).to.be.below(2 * MiB);
    });

    it('fails the body when the client goes away', async () => {
      let error;
      const server = await handling(({ body }) => {
        client.socket.destroy();
        return buffer(body).catch((thrown) => (error = thrown));
      });
      const client = await server.raw(good.length, good.subarray(0, -1));
      await until(() => server.finished === 1);
      expectCode(error, 'TRUNCATED', /broke off/);
      expect(server.errors).to.deep.equal([]);
    });
  });

  describe('with deadlines', () => {
    it('answers 408 to a header that trickles in', async () => {
      const server = await serve({ headerTimeout: 100, lingerTimeout: 50 });
      const client = await server.raw(good.length, '');
      for (let at = 0; at < headerLength - 1 && !client.received(); at++) {
        client.socket.write(good.subarray(at, at + 1));
        await sleep(10);
      }
      expect(client.received()).to.match(/^HTTP\/1.1 408/);
      expect(await client.closed).to.match(/TIMEOUT.*header took over 100 ms/);
    });

    it('answers 408 to a body that stalls', async () => {
      const server = await serve({ stallTimeout: 50, lingerTimeout: 50 });
      const client = await server.raw(good.length, good.subarray(0, -1));
      expect(await client.closed).to.match(/^HTTP\/1.1 408.*stalled for 50 ms/s);
    });

    it("does not count the server's own slowness", async () => {
      const options = { headerTimeout: 300, stallTimeout: 300, validate: () => sleep(400) };
      const server = await serve(options, (gate, request, response) =>
        gate.receive(request, response, async ({ body }) => {
          await sleep(400);
          response.end(String((await buffer(body)).length));
        }),
      );
      expect((await server.post(await encrypt(plaintext(MiB), { to }))).json).to.equal(MiB);
    });
  });

  describe('after a refusal', () => {
    it('lets a small upload finish, and then closes', async () => {
      const server = await serve({ lingerTimeout: 60000 });
      const client = await server.raw(MP4.length + 1000, MP4);
      await until(() => client.received().includes('MP4'));
      client.socket.write(Buffer.alloc(1000));
      expect(await client.closed).to.match(/^HTTP\/1.1 415.*connection: close/s);
    });

    it('reads a bounded part of a large one, and hangs up in the end', async () => {
      const server = await serve({ lingerBytes: 100000, lingerTimeout: 300 });
      const client = await server.raw(2 ** 30, Buffer.concat([MP4], 16 * MiB));
      expect(await client.closed).to.match(/^HTTP\/1.1 415/);
      expect(server.requests[0].socket.bytesRead).to.be.within(100000, 400000);
    });
  });

  describe('asked for a preflight', () => {
    it('checks the header with its key and the length, and calls no handler', async () => {
      const server = await serve({ signedBy });
      const header = good.subarray(0, headerLength);
      const foreign = await make({ to: stranger.rsa.publicKey });
      const codeOf = async (body, length) => (await server.post(body, preflight(length))).json.code;
      expect((await server.post(header, preflight(good.length))).status).to.equal(204);
      expect(await codeOf(foreign.subarray(0, headerLength), good.length)).to.match(
        /NO_MATCHING_KEY/,
      );
      expect(await codeOf(header, good.length - 1)).to.match(/TRUNCATED/);
      expect(await codeOf(header, '1e9')).to.match(/SIZE_MISMATCH/);
      expect((await server.post(good, preflight(good.length))).status).to.equal(204);
      expect(server.stored).to.deep.equal([]);
    });
  });

  it('takes the package from another source, and answers for one that fails', async () => {
    const answers = [];
    for (const source of [
      () => Readable.from([good]),
      async () => Readable.from([good]),
      () => new PassThrough().destroy(),
      () => Promise.reject(new SealpackError('ERR_SEALPACK_REJECTED', 'No file.')),
    ]) {
      const server = await serve({}, (gate, request, response) => {
        const count = async ({ body }) => response.end(String((await buffer(body)).length));
        return gate.receive(request, response, count, { source: source() });
      });
      const { json } = await server.post('form');
      answers.push(json.code?.slice(13) ?? json);
    }
    expect(answers).to.deep.equal([content.length, content.length, 'TRUNCATED', 'REJECTED']);
  });

  it('cannot be made without a size limit or a key, or with a bad deadline', () => {
    const limits = { maxSize: 1 };
    expect(() => createGate()).to.throw(TypeError);
    expect(() => createGate({ key })).to.throw(TypeError, /maxSize/);
    expect(() => createGate({ limits })).to.throw(TypeError, /"key"/);
    expect(() => createGate({ key, limits, stallTimeout: -1 })).to.throw(RangeError);
  });
});
