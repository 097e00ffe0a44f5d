// Each gate on a real server, behind one interface, so that one table of specs fits all.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { getRequestListener } from '@hono/node-server';
import { SealpackError } from 'sealpack';
import { createGate as createFetchGate } from 'sealpack/fetch';
import { createGate as createHttpGate } from 'sealpack/http';
import { SealpackError as PortableError } from '../../dist/errors.js';
import { createGate as createPortableGate } from '../../dist/fetch/index.js';
import { listen, MiB } from './helpers.ts';
import { key, signedBy } from './keys.ts';

// Here a handler resolves to the JSON of a 201, and `prepare` gives the call's options.
const viaReceive = (gate, handler, prepare) => async (request, response) => {
  const respond = async (upload) => {
    const json = JSON.stringify(await handler(upload));
    response.writeHead(201).end(json);
  };
  await gate.receive(request, response, respond, await prepare?.(request));
};
const viaFetch = (gate, handler, prepare) => {
  const respond = async (upload) => Response.json(await handler(upload), { status: 201 });
  return getRequestListener(
    async (request) => gate.fetch(request, respond, await prepare?.(request.body)),
    { overrideGlobalObjects: false },
  );
};

export const GATES = {
  'sealpack/http': { createGate: createHttpGate, mount: viaReceive, protocol: http },
  'sealpack/http on HTTP/2': { createGate: createHttpGate, mount: viaReceive, protocol: http2 },
  'sealpack/fetch': { createGate: createFetchGate, mount: viaFetch, protocol: http },
  'sealpack/fetch on HTTP/2': { createGate: createFetchGate, mount: viaFetch, protocol: http2 },
  "sealpack/fetch without Node's cipher": {
    createGate: createPortableGate,
    mount: viaFetch,
    protocol: http,
    ErrorClass: PortableError,
  },
};

/** Returns a function that starts a server behind this gate. Each is stopped after its test. */
export function useServer({ createGate, mount, protocol, ErrorClass = SealpackError }) {
  const toStop = [];
  afterEach(() => toStop.splice(0).forEach((stop) => stop()));

  return async (options = {}, { handler, prepare } = {}) => {
    const seen = { stored: [], errors: [], sockets: [] };
    const store = async ({ header, body }) => {
      seen.stored.push(await buffer(body));
      return header.metadata;
    };
    const onError = (error) => seen.errors.push(error);
    const limits = { maxSize: 64 * MiB };
    const gate = createGate({ key, signedBy, limits, onError, ...options });
    const server = protocol.createServer(mount(gate, handler ?? store, prepare));
    server.on('connection', (socket) => seen.sockets.push(socket));
    const url = `http://127.0.0.1:${await listen(server)}/`;

    const session =
      protocol === http2 && http2.connect(url, { maxSessionMemory: 100 }).on('error', () => {});
    const agent = new http.Agent({ keepAlive: true });
    toStop.push(() => {
      server.close();
      agent.destroy();
      for (const socket of seen.sockets) socket.destroy();
    });
    const begin = (headers = {}, method = 'POST') =>
      session ? beginOnHttp2(session, method, headers) : beginOnHttp(url, agent, method, headers);

    return Object.assign(seen, {
      url,
      /** Starts a request. Write to `sending`. */
      begin,
      /** An error that this gate takes for a refusal. */
      rejection: (message, code = 'REJECTED') => new ErrorClass(`ERR_SEALPACK_${code}`, message),
      post(body, headers = { 'content-length': body.length }) {
        const { sending, answer } = begin(headers);
        sending.write(body);
        sending.end();
        return answer();
      },
    });
  };
}

function beginOnHttp(url, agent, method, headers) {
  const sending = http.request(url, { method, headers, agent }).on('error', () => {});
  sending.flushHeaders();
  const head = new Promise((resolve) => sending.on('response', resolve));
  return {
    sending,
    cancel: () => sending.destroy(),
    answer: () => head.then((response) => read(response.statusCode, response.headers, response)),
  };
}

function beginOnHttp2(session, method, headers) {
  const sending = session.request({ ':method': method, ...headers }).on('error', () => {});
  const head = new Promise((resolve) => sending.on('response', resolve));
  return {
    sending,
    cancel: () => sending.destroy(new Error('Cancelled.')),
    answer: () => head.then((got) => read(got[':status'], got, sending)),
  };
}

/** Stops at `Content-Length`: on HTTP/2, a Fetch gate's refusal ends only after it has lingered. */
async function read(status, headers, stream) {
  let bytes = Buffer.alloc(0);
  for await (const piece of stream.iterator({ destroyOnReturn: false })) {
    bytes = Buffer.concat([bytes, piece]);
    if (bytes.length === Number(headers['content-length'])) break;
  }
  stream.resume();
  const body = bytes.toString();
  return { status, headers, json: body && JSON.parse(body) };
}

/** Sends a whole request before it reads anything, as Firefox and Python do. */
export async function sendThenRead(server, bytes) {
  const { sending, answer } = server.begin({ 'content-length': bytes.length });
  await once(sending.end(bytes), 'finish');
  return answer();
}
