import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { createGate } from 'sealpack/http';
import { listen, MiB } from './helpers.ts';
import { key } from './keys.ts';

/** Returns a function that starts a server behind a gate. Each is stopped after its test. */
export function useGate() {
  const servers = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

  /** Without `route`, it keeps each whole body in `stored`. */
  return async (options = {}, route) => {
    const seen = { requests: [], stored: [], errors: [], finished: 0 };
    const onError = (error) => seen.errors.push(error);
    const gate = createGate({ key, limits: { maxSize: 8 * MiB }, onError, ...options });
    const store = (_, request, response) =>
      gate.receive(request, response, async ({ header, body }) => {
        seen.stored.push(await buffer(body));
        response.writeHead(201).end(JSON.stringify(header.metadata));
      });
    const server = createServer(async (request, response) => {
      seen.requests.push(request);
      await (route ?? store)(gate, request, response);
      seen.finished++;
    });
    servers.push(server);
    const port = await listen(server);
    const url = `http://127.0.0.1:${port}/`;

    return Object.assign(seen, {
      url,
      async post(body, headers) {
        const response = await fetch(url, { method: 'POST', body, headers, duplex: 'half' });
        const text = await response.text();
        return {
          status: response.status,
          headers: response.headers,
          json: text && JSON.parse(text),
        };
      },

      /** Starts a request by hand. `closed` resolves to all that the server sent. */
      async raw(length, start) {
        const socket = connect(port, '127.0.0.1').on('error', () => {});
        await once(socket, 'connect');
        let text = '';
        socket.on('data', (part) => (text += part));
        socket.write(`POST / HTTP/1.1\r\nHost: test\r\nContent-Length: ${length}\r\n\r\n`);
        socket.write(start);
        const closed = new Promise((resolve) => socket.on('close', () => resolve(text)));
        return { socket, closed, received: () => text };
      },
    });
  };
}
