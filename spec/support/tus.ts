import { mkdtempSync, readdirSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { getRequestListener } from '@hono/node-server';
import { FileStore } from '@tus/file-store';
import { createGate } from 'sealpack/tus';
import { Upload } from 'tus-js-client';
import { startCuttingProxy } from './cutting-proxy.js';
import { listen, MiB, removeFolder } from './helpers.ts';
import { key } from './keys.ts';

export const TUS = { 'tus-resumable': '1.0.0' };
export const BYTES = { ...TUS, 'content-type': 'application/offset+octet-stream' };

/**
 * Returns a function that starts a server with a resumable gate, behind `gate.receive` or
 * `gate.fetch`. The servers of one test share a folder, and are stopped after it.
 */
export function useTus(entry: 'receive' | 'fetch' = 'receive') {
  const servers = [];
  let root;
  beforeEach(() => (root = mkdtempSync(join(tmpdir(), 'sealpack-tus-'))));
  afterEach(() => {
    for (const server of servers.splice(0)) server.close().closeAllConnections();
    return removeFolder(root, 3);
  });

  /** A test may replace `handler`, and set `intercept`, which returns true if it has answered. */
  return async (options = {}) => {
    const directory = join(root, 'store');
    const store = options.store ?? new FileStore({ directory });
    // The store makes its folder in the background, and throws if a short test has removed it.
    await mkdir(directory, { recursive: true });
    const seen = {
      directory,
      store,
      requests: [],
      errors: [],
      handled: [],
      calls: 0,
      intercept: undefined,
      async handler({ id, body }) {
        seen.handled.push(await buffer(body));
        return Response.json({ id }, { status: 201 });
      },
      /** The names in the store, with ID for each id. */
      files: () =>
        readdirSync(directory)
          .filter((name) => !name.endsWith('.json'))
          .map((name) => name.replace(/[\da-f]{64}/, 'ID'))
          .sort(),
    };
    const gate = createGate({
      key,
      signedBy: 'anyone',
      limits: { maxSize: 64 * MiB },
      path: '/uploads',
      store,
      onError: (error) => seen.errors.push(error),
      ...options,
    });

    const handler = (upload) => (seen.calls++, seen.handler(upload));
    const viaFetch = getRequestListener(
      (request) =>
        gate.fetch(request, handler, { owner: request.headers.get('user') ?? undefined }),
      { overrideGlobalObjects: false },
    );
    const server = createServer(async (request, response) => {
      seen.requests.push(request);
      if (await seen.intercept?.(request, response)) return;
      if (entry === 'fetch') await viaFetch(request, response);
      else
        await gate.receive(request, response, handler, {
          owner: request.headers.user,
          context: request.headers.shop,
        });
    });
    servers.push(server);
    const origin = `http://127.0.0.1:${await listen(server)}`;
    return Object.assign(seen, { gate }, tusClient(origin));
  };
}

/** The protocol's requests, by hand. An upload is named by its path. */
export function tusClient(origin) {
  const ask = (path, method, headers, body) =>
    fetch(origin + path, { method, headers, body, duplex: 'half', redirect: 'manual' });
  return {
    origin,
    url: `${origin}/uploads`,
    ask,
    async create(length, headers = {}) {
      const response = await ask('/uploads', 'POST', {
        ...TUS,
        'upload-length': length,
        ...headers,
      });
      return response.headers.get('location');
    },
    head: (path, headers = {}) => ask(path, 'HEAD', { ...TUS, ...headers }),
    patch: (path, offset, body, headers = {}) =>
      ask(path, 'PATCH', { ...BYTES, 'upload-offset': offset, ...headers }, body),

    /** Starts a PATCH of `length` bytes, and sends only `start`. */
    startPatch(path, offset, length, start) {
      const socket = connect(new URL(origin).port, '127.0.0.1').on('error', () => {});
      const headers = { ...BYTES, host: 'test', 'upload-offset': offset, 'content-length': length };
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(`PATCH ${path} HTTP/1.1\r\n${lines.join('')}\r\n`);
      socket.write(start);
      const status = new Promise((resolve) =>
        socket.once('data', (text) => resolve(Number(String(text).split(' ')[1]))),
      );
      return { socket, status };
    },
  };
}

export const offsetOf = (response) => Number(response.headers.get('upload-offset') ?? NaN);

/** What the answer to a HEAD says: "whole 99 of 100". */
export async function stateOf(answer) {
  const { status, headers } = await answer;
  const [state, offset, length] = ['sealpack-state', 'upload-offset', 'upload-length'].map((name) =>
    headers.get(name),
  );
  return status === 200 ? `${state} ${offset} of ${length}` : `${state} ${status}`;
}

/** A refusal as its status and code: "422 TRUNCATED". */
export async function refusalOf(answer) {
  const response = await answer;
  return `${response.status} ${(await response.json()).code?.replace('ERR_SEALPACK_', '')}`;
}

/** Uploads with an unchanged tus-js-client. Resolves to its last response. */
export function stockUpload(input, endpoint, options = {}) {
  return new Promise((resolve, onError) => {
    const onSuccess = ({ lastResponse }) => resolve(lastResponse);
    new Upload(input, {
      endpoint,
      retryDelays: [0, 10, 10],
      ...options,
      onSuccess,
      onError,
    }).start();
  });
}

/** Makes the server hang up in place of its answer, once, at the first request that `isIt` picks. */
export function loseAnswer(server, isIt) {
  server.intercept = (request, response) => {
    if (!isIt(request)) return;
    server.intercept = undefined;
    response.flushHeaders = response.write = response.end = () => void request.socket.destroy();
  };
}

/** Makes the server's handler wait for `finish()` before it begins. */
export function holdHandler(server) {
  const { handler } = server;
  let start, finish;
  const started = new Promise((resolve) => (start = resolve));
  const finished = new Promise((resolve) => (finish = resolve));
  server.handler = (upload) => (start(), finished.then(() => handler(upload)));
  return { started, finish };
}

/** How many bytes the server's PATCH requests declared. */
export const bytesSentTo = ({ requests }) =>
  requests
    .filter(({ method }) => method === 'PATCH')
    .reduce((sum, { headers }) => sum + Number(headers['content-length'] ?? 0), 0);

/**
 * Returns a function that starts a proxy to `origin`. It resets the connection each time that the
 * bytes which it has passed on reach one of `offsets`.
 */
export function useCuttingProxy() {
  const proxies = [];
  afterEach(() => proxies.splice(0).forEach((proxy) => proxy.close()));
  return async (origin, offsets) => {
    const proxy = await startCuttingProxy(Number(new URL(origin).port), offsets);
    proxies.push(proxy);
    return proxy;
  };
}
