import { appendFileSync, openAsBlob, writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { encrypt, EncryptStream, readHeader, upload } from 'sealpack/web';
import { useGate } from '../support/gate.ts';
import {
  expectBytes,
  failure,
  flip,
  MP4,
  never,
  plaintext,
  refuses,
  useFolder,
} from '../support/helpers.ts';
import { signWith, stranger, to } from '../support/keys.ts';

const content = plaintext(50000);
const sealed = await encrypt(content, { to, metadata: { v: 2 } });
const file = new Blob([sealed]);

describe('upload', () => {
  const serve = useGate();
  const path = useFolder();
  const lengths = (server) => server.requests.map(({ headers }) => +headers['content-length']);

  it('checks, sends the header alone, and then the file', async () => {
    const server = await serve();
    const steps = [];
    const { header, response } = await upload(file, server.url, {
      method: 'PUT',
      headers: { authorization: 'Bearer x' },
      withCredentials: true,
      onHeader: () => steps.push(server.requests.length),
      onProgress: (progress) => steps.push(progress),
    });
    expect(await response.json()).to.deep.equal({ v: 2 });
    expect(steps).to.deep.equal([0, { bytes: file.size, total: file.size }]);
    expect(lengths(server)).to.deep.equal([header.headerLength, file.size]);
    for (const { method, headers } of server.requests) {
      expect([method, headers.authorization]).to.deep.equal(['PUT', 'Bearer x']);
    }
    expectBytes(server.stored[0], content);
  });

  it('can leave the preflight out', async () => {
    const server = await serve();
    await upload(file, server.url, { preflight: false });
    expect(lengths(server)).to.deep.equal([file.size]);
  });

  it('sends nothing of a file that fails the local check', async () => {
    const server = await serve();
    await refuses(upload(new Blob([MP4]), server.url), 'NOT_A_PACKAGE');
    await refuses(upload(file.slice(0, -1), server.url), 'TRUNCATED');
    await refuses(upload(file, server.url, { validate: () => false }), 'REJECTED');
    expect(await failure(upload(sealed, server.url))).to.be.instanceOf(TypeError);
    expect(server.requests).to.have.length(0);
  });

  it('sends nothing of a signed package that is cut short, though it declares no size', async () => {
    const server = await serve();
    const SEGMENT = 32 * 16400 + 64;
    for (const length of [0, 2 ** 19, 2 ** 19 + 50_000]) {
      const stream = new Blob([plaintext(length)]).stream();
      const signed = await buffer(stream.pipeThrough(new EncryptStream({ to, signWith })));
      const { headerLength, size } = await readHeader(signed);
      expect(size).to.equal(undefined);
      const ends = [
        signed.length - 1,
        signed.length - 64,
        headerLength + 1000,
        headerLength + SEGMENT,
      ];
      const cut = ends.filter((end) => end < signed.length).map((end) => signed.subarray(0, end));
      for (const bytes of [flip(signed, -1), ...cut]) {
        const { code } = await failure(upload(new Blob([bytes]), server.url));
        expect(code).to.match(/_(BODY_TAMPERED|TRUNCATED)$/);
      }
      expect(server.requests.splice(0)).to.have.length(0);
      await upload(new Blob([signed]), server.url);
      expect(server.requests.splice(0)).to.have.length(2);
    }
  });

  it("gives the server's refusal with its status", async () => {
    const other = await serve({ key: stranger.rsa.privateKey });
    expect(await refuses(upload(file, other.url), 'NO_MATCHING_KEY')).to.include({ status: 422 });
    expect(other.requests).to.have.length(1);
    await refuses(upload(new Blob([flip(sealed, -1)]), (await serve()).url), 'BODY_TAMPERED');
  });

  it('is UPLOAD_FAILED for any other answer, or none', async () => {
    const proxy = await serve({}, (_, request, response) => response.writeHead(502).end('<html>'));
    expect(await refuses(upload(file, proxy.url), 'UPLOAD_FAILED')).to.include({ status: 502 });
    const dead = await serve({}, (_, request) => request.socket.destroy());
    await refuses(upload(file, dead.url), 'UPLOAD_FAILED', /did not answer/);
  });

  it("stops with the signal's reason, during the local check or a request", async () => {
    for (const when of ['check', 'request']) {
      const controller = new AbortController();
      const cancel = () => (controller.abort('enough'), never());
      const server = await serve({}, cancel);
      const options = {
        signal: controller.signal,
        validate: when === 'check' ? cancel : undefined,
      };
      expect(await failure(upload(file, server.url, options))).to.equal('enough');
    }
  });

  /** A site with a login page. `isLoggedIn(n)` says whether its nth request reaches the gate. */
  async function site(isLoggedIn) {
    const server = await serve({}, (gate, request, response) => {
      if (request.method === 'GET') return response.end(`The page ${request.url}`);
      if (!isLoggedIn(server.requests.length)) {
        return request
          .resume()
          .on('end', () => response.writeHead(302, { location: '/login?t=1' }).end());
      }
      return gate.receive(request, response, async ({ body }) => {
        server.stored.push(await buffer(body));
        response.writeHead(303, { location: '/thanks' }).end();
      });
    });
    return server;
  }

  it('fails at the preflight, with no body sent, if a login page answers it', async () => {
    const server = await site(() => false);
    await refuses(upload(file, server.url), 'UPLOAD_FAILED', /redirected to \S+\/login, which/);
    expect(server.requests.map(({ url }) => url)).to.deep.equal(['/', '/login?t=1']);
  });

  it('fails if the session ends between the preflight and the file', async () => {
    const server = await site((request) => request === 1);
    await refuses(upload(file, server.url), 'UPLOAD_FAILED', /log in again/);
  });

  it('reports no success for a redirect that the server then fails to explain', async () => {
    for (const fail of [
      (response) => response.destroy(),
      (response) => response.writeHead(503).end(),
    ]) {
      const server = await serve({}, (gate, request, response) => {
        const answers = [
          () => response.writeHead(204).end(),
          () => response.writeHead(302, { location: '/login' }).end(),
          () => response.end('Log in.'),
        ];
        const answer = answers[server.requests.length - 1] ?? (() => fail(response));
        request.resume().on('end', answer);
      });
      await refuses(upload(file, server.url), 'UPLOAD_FAILED', /may not have been stored/);
    }
  });

  it("stops with the signal's reason while a refusal is being read", async () => {
    const stop = new AbortController();
    const server = await serve({}, (_, request, response) => {
      response.writeHead(422).write('{', () => setTimeout(() => stop.abort('enough'), 100));
    });
    expect(await failure(upload(file, server.url, { signal: stop.signal }))).to.equal('enough');
  });

  it('fails with the error that onProgress throws', async () => {
    const error = new Error('The bar is gone.');
    const onProgress = () => {
      throw error;
    };
    expect(await failure(upload(file, (await serve()).url, { onProgress }))).to.equal(error);
  });

  it('succeeds with a 303 that follows a stored upload', async () => {
    const server = await site(() => true);
    const { response } = await upload(file, server.url, { onProgress() {} });
    expect(response).to.include({ redirected: true, url: `${server.url}thanks` });
    expect(server.stored).to.have.length(1);
  });

  it('fails at the preflight for a server that takes anything, but not for an empty 200', async () => {
    const answering = (status, text) =>
      serve({}, (_, request, response) =>
        request.resume().on('end', () => Object.assign(response, { statusCode: status }).end(text)),
      );
    for (const server of [await answering(200, '<html>'), await answering(201)]) {
      await refuses(upload(file, server.url), 'UPLOAD_FAILED', /not as an upload gate does/);
      expect(server.requests).to.have.length(1);
    }
    expect((await upload(file, (await answering(200)).url)).response.status).to.equal(200);
  });

  it('says that the server may have refused where the answer to the file is lost', async () => {
    const server = await serve({}, (_, request) => request.socket.destroy());
    const lost = upload(file, server.url, { preflight: false });
    const { cause } = await refuses(lost, 'UPLOAD_FAILED', /may have refused/);
    expect(cause).to.be.instanceOf(TypeError);
  });

  it('names a relative URL, which only a page can resolve', async () => {
    await refuses(upload(file, '/uploads'), 'UPLOAD_FAILED', /must be absolute/);
  });

  it('names a file that changed after it was picked, whenever that was', async () => {
    const change = () => appendFileSync(path('picked'), 'more');
    for (const when of ['before', 'onHeader', 'validate']) {
      const server = await serve({ validate: () => void (when === 'validate' && change()) });
      writeFileSync(path('picked'), sealed);
      const picked = await openAsBlob(path('picked'));
      if (when === 'before') change();
      const sent = upload(picked, server.url, { onHeader: () => when === 'onHeader' && change() });
      const { cause } = await refuses(sent, 'UPLOAD_FAILED', /changed.* after it was picked/);
      expect(cause.name).to.equal('NotReadableError');
    }
  });
});
