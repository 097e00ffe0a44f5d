import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * Starts a TCP proxy on loopback. It resets both sides of a connection each time that the bytes
 * which it has passed to the server reach one of `offsets`.
 *
 * @returns `origin` and `close()`; `cuts` and `passed`, which count; `port`, which may be changed.
 */
export async function startCuttingProxy(port, offsets = []) {
  const ahead = offsets.toSorted((a, b) => a - b);
  const sockets = new Set();
  const proxy = { port, cuts: 0, passed: 0 };

  const server = createServer((client) => {
    const upstream = connect(proxy.port, '127.0.0.1');
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('close', () => sockets.delete(socket));
      socket.on('error', () => [client, upstream].forEach((side) => side.destroy()));
    }
    upstream.pipe(client);
    upstream.on('drain', () => client.resume());
    client.on('end', () => upstream.end());
    client.on('data', (bytes) => {
      const part = bytes.subarray(0, (ahead[0] ?? Infinity) - proxy.passed);
      proxy.passed += part.length;
      if (!upstream.write(part)) client.pause();
      if (proxy.passed !== ahead[0]) return;
      ahead.shift();
      proxy.cuts++;
      client.resetAndDestroy();
      upstream.destroySoon();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return Object.assign(proxy, {
    origin: `http://127.0.0.1:${server.address().port}`,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  });
}
