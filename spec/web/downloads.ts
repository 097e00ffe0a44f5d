import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { listen } from '../support/helpers.ts';

/**
 * Gives the enclosing `describe` a server of `files`, open to every origin. The query says how a
 * file is sent: with a `status`, in an `encoding`, `chunked`, and then `cut` or `stalled` halfway.
 */
export function useDownloads() {
  const downloads = { files: new Map<string, Uint8Array>(), origin: '', dropped: 0 };
  const server = createServer((request, response) => {
    const { pathname, searchParams: query } = new URL(request.url!, downloads.origin);
    const file = downloads.files.get(pathname.slice(1));
    if (!file) return void response.setHeader('content-type', 'text/html').end('A page.');

    const encoding = query.get('encoding');
    const body = encoding === 'gzip' ? gzipSync(file, { level: 0 }) : file;
    response.writeHead(Number(query.get('status') ?? 200), {
      'access-control-allow-origin': '*',
      'cache-control': 'no-store',
      'content-type': 'application/octet-stream',
      ...(encoding && { 'content-encoding': encoding }),
      ...(!query.has('chunked') && { 'content-length': body.length }),
    });
    const half = body.subarray(0, body.length >> 1);
    if (query.has('cut')) response.write(half, () => response.socket?.end());
    else if (query.has('stalled')) response.on('close', () => downloads.dropped++).write(half);
    else response.end(body);
  });

  before(async () => (downloads.origin = `http://127.0.0.1:${await listen(server)}`));
  beforeEach(() => (downloads.dropped = 0));
  after(() => server.close().closeAllConnections());
  return downloads;
}
