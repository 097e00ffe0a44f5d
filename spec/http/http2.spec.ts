import { once } from 'node:events';
import { connect, constants, createServer } from 'node:http2';
import { buffer, json } from 'node:stream/consumers';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { createGate } from 'sealpack/http';
import { flip, listen, MiB, MP4, plaintext, until } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';

const good = await encrypt(plaintext(MiB), { to });

describe('the gate on HTTP/2', () => {
  const onError = (error) => errors.push(error);
  const gate = createGate({ key, limits: { maxSize: MiB }, lingerTimeout: 200, onError });
  const handlers = {
    '/count': (body, response) => buffer(body).then(({ length }) => response.end(String(length))),
    '/echo': (body, response) => body.pipe(response),
    '/http1': (body, response) => response.writeHead(201, { 'keep-alive': 'timeout=5' }),
    '/later': (body, response) =>
      void body.resume().on('end', () => setTimeout(() => response.end('1'), 400)),
  };
  let server, session, streams, warnings, errors;
  // The collector may warn of a file from another spec.
  const onWarning = ({ message }) => /garbage collection/.test(message) || warnings.push(message);

  beforeEach(async () => {
    [streams, warnings, errors] = [[], [], []];
    process.on('warning', onWarning);
    server = createServer((request, response) => {
      streams.push(request.stream);
      const source = request.url === '/later' ? good : undefined;
      gate.receive(request, response, ({ body }) => handlers[request.url](body, response), {
        source,
      });
    });
    session = connect(`http://127.0.0.1:${await listen(server)}`);
  });
  afterEach(() => {
    process.off('warning', onWarning);
    session.destroy();
    server.close();
  });
  const post = (path) => session.request({ ':method': 'POST', ':path': path });

  it('closes a refused stream with no warning, and leaves the connection to the others', async () => {
    const other = post('/count');
    other.write(good.subarray(0, -1));
    for (const length of [MP4.length, 8 * MiB]) {
      const refused = post('/count');
      refused.write(Buffer.concat([MP4], length));
      const problem = await json(refused.iterator({ destroyOnReturn: false }));
      expect(problem.code).to.equal('ERR_SEALPACK_NOT_A_PACKAGE');
      await until(() => refused.closed && streams.at(-1).destroyed);
      expect(refused.rstCode).to.equal(constants.NGHTTP2_NO_ERROR);
    }
    expect(await json(other.end(good.subarray(-1)))).to.equal(MiB);
    expect(warnings).to.deep.equal([]);
  });

  it('answers 500 for a handler that sets a header of HTTP/1', async () => {
    expect((await json(post('/http1').end(good))).status).to.equal(500);
    expect(errors[0].code).to.equal('ERR_HTTP2_INVALID_CONNECTION_HEADERS');
  });

  it('closes the stream of an unfinished form once a handler with callbacks has answered', async () => {
    const stream = post('/later');
    stream.write('form');
    expect(await json(stream.iterator({ destroyOnReturn: false }))).to.equal(1);
    await until(() => stream.closed);
  });

  it('resets an answer that was under way when the body failed', async () => {
    const stream = post('/echo').end(flip(good, -1)).resume();
    await once(stream, 'error');
    expect(stream.rstCode).to.equal(constants.NGHTTP2_INTERNAL_ERROR);
  });
});
