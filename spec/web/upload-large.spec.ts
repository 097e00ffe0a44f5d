// A large body takes another way through `fetch` on some versions of Node: see lib/upload/undici.ts.
import { writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { upload } from 'sealpack/web';
import { script } from '../support/cli.ts';
import { useGate } from '../support/gate.ts';
import { expectBytes, MiB, plaintext, refuses, useFolder } from '../support/helpers.ts';
import { to } from '../support/keys.ts';

const sealed = await encrypt(plaintext(1.5 * MiB), { to });
const file = new Blob([sealed]);
const options = { preflight: false, headers: { authorization: 'Bearer x', shop: 'one' } };

describe('upload, of a large file in one request', () => {
  const serve = useGate();
  const path = useFolder();

  /** Reads each request whole, into `bodies`, and answers with what `answerTo(url)` gives. */
  async function answering(answerTo) {
    const bodies = [];
    const server = await serve({}, async (_, request, response) => {
      bodies.push(await buffer(request));
      const [status, location] = answerTo(request.url);
      response.writeHead(status, location ? { location } : {}).end(request.url);
    });
    return Object.assign(server, { bodies });
  }

  it('keeps none of what it has sent in memory', async () => {
    writeFileSync(path('large'), await encrypt(Buffer.alloc(32 * MiB), { to }));
    const { url } = await answering(() => [201]);
    const { stdout, stderr } = await script(
      `import { openAsBlob } from 'node:fs';
      import { upload } from 'sealpack/web';
      let held;
      function onProgress({ bytes }) {
        if (bytes < 30 * 2 ** 20 || held) return;
        gc(), gc();
        held = process.memoryUsage().arrayBuffers;
      }
      const file = await openAsBlob(${JSON.stringify(path('large'))});
      await upload(file, '${url}', { preflight: false, onProgress });
      process.stdout.write(String(held));`,
      { flags: ['--expose-gc'] },
    ).done;
    expect(Number(String(stdout)), stderr).to.be.within(1, 8 * MiB);
  });

  it('declares its length, and gives any status as it is', async () => {
    const server = await answering((url) => [Number(url.slice(1))]);
    const { response } = await upload(file, `${server.url}201`, options);
    expect(response).to.include({ status: 201, redirected: false, url: `${server.url}201` });
    expect(server.requests[0].headers).to.include({ 'content-length': String(file.size) });
    for (const status of [401, 302]) {
      const refused = upload(file, server.url + status, options);
      expect(await refuses(refused, 'UPLOAD_FAILED')).to.include({ status });
    }
  });

  for (const [method, status, next] of [
    ['POST', 302, 'GET'],
    ['PUT', 303, 'GET'],
    ['PUT', 301, 'PUT'],
    ['POST', 307, 'POST'],
  ]) {
    it(`follows a ${status} to a ${method} with a ${next}, and credentials only to its origin`, async () => {
      const other = await answering(() => [200]);
      const server = await answering((url) =>
        url === '/end' ? [200] : [status, url === '/away' ? `${other.url}end` : '/end'],
      );
      for (const [start, target, authorization] of [
        ['stay', server, 'Bearer x'],
        ['away', other, undefined],
      ]) {
        const { response } = await upload(file, server.url + start, { ...options, method });
        expect(response.clone()).to.include({ redirected: true, url: `${target.url}end` });
        expect(await response.text()).to.equal('/end');
        const { method: used, headers } = target.requests.at(-1);
        expect([used, headers.authorization, headers.shop]).to.eql([next, authorization, 'one']);
        expectBytes(target.bodies.at(-1), next === 'GET' ? Buffer.alloc(0) : sealed);
      }
    });
  }

  it('fails at endless redirects, and at one that leaves HTTP', async () => {
    const server = await answering((url) => (url === '/' ? [307, '/'] : [303, 'data:,stored']));
    await refuses(upload(file, server.url, options), 'UPLOAD_FAILED');
    expect(server.requests).to.have.length(21);
    await refuses(upload(file, `${server.url}data`, options), 'UPLOAD_FAILED');
  });
});
