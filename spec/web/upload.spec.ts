import { expect } from 'chai';
import { encrypt, upload } from 'sealpack/web';
import { useGate } from '../support/gate.ts';
import { expectBytes, failure, flip, MP4, never, plaintext, refuses } from '../support/helpers.ts';
import { stranger, to } from '../support/keys.ts';

const content = plaintext(50000);
const sealed = await encrypt(content, { to, metadata: { v: 2 } });
const file = new Blob([sealed]);

describe('upload', () => {
  const serve = useGate();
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
});
