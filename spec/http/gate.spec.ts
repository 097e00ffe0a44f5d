// What only sealpack/http does. spec/gate/every-gate.spec.ts has the rest.
import { createServer, IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { PassThrough, pipeline, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { expect } from 'chai';
import { encrypt, SealpackError } from 'sealpack';
import { createGate } from 'sealpack/http';
import { useGate } from '../support/gate.ts';
import {
  CHUNK,
  expectCode,
  flip,
  listen,
  MiB,
  MP4,
  plaintext,
  seal,
  until,
} from '../support/helpers.ts';
import { key, signWith, to } from '../support/keys.ts';

const content = plaintext(3 * CHUNK);
const make = (options) =>
  encrypt(content, { to, flag: 'THEME', signWith, metadata: { v: 2 }, ...options });
const good = await make();

describe('the gate on HTTP/1.1', () => {
  const serve = useGate();

  describe('with a handler', () => {
    const handling = (handler) =>
      serve({}, (gate, request, response) =>
        gate.receive(request, response, (upload) => handler(upload, response)),
      );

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

    it('fails the body of one that only piped it when the client goes away', async () => {
      let error;
      const server = await handling(({ body }) => {
        body.on('error', (thrown) => (error = thrown)).once('data', () => client.socket.destroy());
      });
      const large = await encrypt(plaintext(MiB), { to });
      const client = await server.raw(large.length, large.subarray(0, MiB / 2));
      await until(() => error);
      expectCode(error, 'TRUNCATED', /broke off/);
    });

    it('lets one with callbacks answer before it hangs up on the rest of a form', async () => {
      const server = await serve({ lingerTimeout: 50 }, (gate, request, response) => {
        const answerLate = ({ body }) => {
          body.resume().on('end', () => setTimeout(() => response.writeHead(201).end(), 300));
        };
        return gate.receive(request, response, answerLate, { source: good });
      });
      expect(await (await server.raw(1000, 'form')).closed).to.match(/^HTTP\/1.1 201/);
    });

    it('keeps the connection of a request that ends just past lingerBytes', async () => {
      const server = await serve(
        { lingerBytes: 10, lingerTimeout: 1000 },
        (gate, request, response) =>
          gate.receive(request, response, () => response.writeHead(409).end()),
      );
      const client = await server.raw(good.length, good.subarray(0, -100));
      await until(() => client.received().includes('409'));
      client.socket.write(good.subarray(-100));
      await sleep(1200);
      client.socket.write('POST / HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n');
      expect(await client.closed).to.match(/HTTP\/1.1 409.*HTTP\/1.1 415/s);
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

  describe('after a refusal', () => {
    it('lets a small upload finish, and then closes', async () => {
      const server = await serve({ lingerTimeout: 60000 });
      const client = await server.raw(MP4.length + 1000, MP4);
      await until(() => client.received().includes('MP4'));
      client.socket.write(Buffer.alloc(1000));
      expect(await client.closed).to.match(/^HTTP\/1.1 415.*connection: close/s);
    });

    it('hangs up on a client that has stalled', async () => {
      const server = await serve({ stallTimeout: 50, lingerTimeout: 50 });
      const client = await server.raw(good.length, good.subarray(0, -1));
      expect(await client.closed).to.match(/^HTTP\/1.1 408.*stalled for 50 ms/s);
    });

    it('reads a bounded part of a large one, and hangs up in the end', async () => {
      const server = await serve({ lingerBytes: 100000, lingerTimeout: 2000 });
      const client = await server.raw(2 ** 30, Buffer.concat([MP4], 16 * MiB));
      expect(await client.closed).to.match(/^HTTP\/1.1 415/);
      expect(server.requests[0].socket.bytesRead).to.be.within(100000, 400000);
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

  it('answers a request that the failure of its source has destroyed', async () => {
    const server = await serve({}, (gate, request, response) => {
      const source = pipeline(request, createGunzip(), () => {});
      return gate.receive(request, response, () => {}, { source });
    });
    expect(await (await server.raw(1000, 'This is not gzip.')).closed).to.match(/^HTTP\/1.1 422/);
  });

  it('stops waiting for a source when the client goes away', async () => {
    const server = await serve({ headerTimeout: 60_000 }, (gate, request, response) =>
      gate.receive(request, response, () => {}, { source: new Promise(() => {}) }),
    );
    const { socket } = await server.raw(1000, 'form');
    await until(() => server.requests.length === 1);
    socket.destroy();
    await until(() => server.finished === 1);
    expect(server.errors).to.deep.equal([]);
  });

  it('answers for a source that gives text, or has just failed', async () => {
    for (const [source, status] of [
      [() => Readable.from(['text']), 500],
      [() => new PassThrough().destroy(new Error('Cut.')), 422],
    ]) {
      const server = await serve({}, (gate, request, response) =>
        gate.receive(request, response, () => {}, { source: source() }),
      );
      expect((await server.post('form')).status).to.equal(status);
    }
  });

  it("keeps CORS headers on a refusal, and drops those of the handler's own content", async () => {
    const kept = { 'access-control-allow-origin': '*', 'content-security-policy': 'sandbox' };
    const dropped = {
      'content-encoding': 'gzip',
      'content-disposition': 'attachment',
      'transfer-encoding': 'chunked',
      etag: '"1"',
      location: '/1',
    };
    const server = await serve({}, (gate, request, response) =>
      gate.receive(request, response, ({ body }) => {
        response.setHeaders(new Headers({ ...kept, ...dropped })).statusMessage = 'Created';
        return buffer(body);
      }),
    );
    const response = await fetch(server.url, { method: 'POST', body: flip(good, -1) });
    expect(response.statusText).to.equal('Unprocessable Entity');
    expect((await response.json()).code).to.equal('ERR_SEALPACK_BODY_TAMPERED');
    const headers = Object.fromEntries(response.headers);
    expect(headers).to.include(kept).and.not.to.have.any.keys(Object.keys(dropped));
  });

  it('takes a request that an adapter has made, with no connection behind it', async () => {
    const request = Object.assign(new IncomingMessage(new Socket()), { method: 'POST' });
    request.push(good);
    request.push(null);
    const response = new ServerResponse(request);
    await createGate({ key, limits: { maxSize: MiB } }).receive(request, response, ({ body }) =>
      buffer(body).then(() => response.writeHead(201).end()),
    );
    expect(response.statusCode).to.equal(201);
  });

  it('answers HEAD and preflights on a server with rejectNonStandardBodyWrites', async () => {
    const gate = createGate({ key, limits: { maxSize: MiB } });
    const received = [];
    const server = createServer({ rejectNonStandardBodyWrites: true }, (request, response) => {
      received.push(gate.receive(request, response, () => {}));
    });
    const url = `http://127.0.0.1:${await listen(server)}/`;
    try {
      expect((await fetch(url, { method: 'HEAD' })).status).to.equal(415);
      const headers = { 'sealpack-preflight': String(good.length) };
      expect((await fetch(url, { method: 'POST', headers, body: good })).status).to.equal(204);
      await Promise.all(received);
    } finally {
      server.close().closeAllConnections();
    }
  });
});
