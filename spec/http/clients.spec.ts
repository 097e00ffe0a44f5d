import { execFile, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { needs } from '../support/needs.ts';
import { useWrongUploads, type Client } from '../support/wrong-uploads.ts';

describe('a wrong upload of 1 GiB, with no check before it', () => {
  const { site, itIsRefused } = useWrongUploads();

  describe('from http.request', () => {
    itIsRefused(async (path) => {
      const headers = { 'content-length': (await stat(path)).size };
      const file = createReadStream(path);
      const sending = file.pipe(request(site.url, { method: 'POST', headers }));
      const [response] = await once(sending, 'response');
      // The write that is under way can fail after the answer has come.
      sending.on('error', () => undefined).on('close', () => file.destroy());
      return { status: response.statusCode, body: await text(response) };
    });
  });

  describe("from Node's fetch", () => {
    itIsRefused(async (path) => {
      const body = createReadStream(path);
      try {
        const response = await fetch(site.url, { method: 'POST', body, duplex: 'half' });
        return { status: response.status, body: await response.text() };
      } finally {
        body.destroy();
      }
    });
  });

  describe('from curl', () => {
    before(function () {
      needs(this, 'curl', spawnSync('curl', ['--version']).status === 0);
    });

    const curl =
      (extra: string[]): Client =>
      async (path) => {
        const options = ['--disable', '--noproxy', '*', '-sS', '-w', '\n%{http_code}', ...extra];
        const { stdout } = await promisify(execFile)('curl', [
          ...options,
          '-T',
          path,
          `${site.url}upload`,
        ]);
        const [body, status] = stdout.split('\n');
        return { status: Number(status), body };
      };
    itIsRefused(curl([]));
    itIsRefused(curl(['-H', 'Expect:']), ' without "Expect"');
  });
});
