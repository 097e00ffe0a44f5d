import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect } from 'chai';
import { upload } from '../../../dist/bundle/web.js';
import { flip, MiB, plaintext, refuses, seal, sha256, ZIP } from '../../support/helpers.ts';
import { recipients, signedBy, signWith, stranger } from '../../support/keys.ts';

export const GATE_OPTIONS = {
  key: Object.values(recipients).map(({ privateKey }) => privateKey),
  signedBy,
  limits: { maxSize: 8 * MiB },
  stallTimeout: 3000,
};

/** The specs of `sealpack/fetch`, behind the server of `useServer`. */
export function gateSpecs(server) {
  const content = plaintext(3 * MiB);
  const send = (sealed, path = '/upload') =>
    upload(new Blob([sealed]), server.url(path), { signedBy: 'anyone' });

  async function expectToArrive(options) {
    const { sealed } = await seal(content, { signWith, ...options });
    const { response } = await send(sealed);
    expect(response.status).to.equal(201);
    expect(Buffer.from(await response.arrayBuffer()).toString('hex')).to.equal(sha256(content));
  }

  /** Starts a request, and leaves it open. */
  function begin(bytes) {
    const sending = request(server.url('/upload'), { method: 'POST', agent: false });
    sending.on('error', () => {}).write(bytes);
    return sending;
  }

  async function refusalOf(sending) {
    const [response] = await once(sending, 'response');
    const { code } = await json(response);
    sending.destroy();
    return `${response.statusCode} ${code}`;
  }

  // First, so that these requests share the loading of the keys.
  it('takes uploads for every type of key at once', () =>
    Promise.all(Object.values(recipients).map(({ publicKey: to }) => expectToArrive({ to }))));

  it('refuses a ZIP from its first bytes', async () => {
    expect(await refusalOf(begin(ZIP))).to.equal('415 ERR_SEALPACK_NOT_A_PACKAGE');
  });

  it("refuses a stranger's package from its header", async () => {
    const { sealed, bodyAt } = await seal(content, { signWith: stranger.ed25519.privateKey });
    const refusal = await refusalOf(begin(sealed.subarray(0, bodyAt)));
    expect(refusal).to.equal('403 ERR_SEALPACK_UNTRUSTED_SIGNER');
    await refuses(send(sealed), 'UNTRUSTED_SIGNER');
  });

  it('refuses a body that is damaged or cut short, even if the handler reads none of it', async () => {
    const { sealed, bodyAt } = await seal(content, { signWith });
    for (const path of ['/upload', '/unread']) {
      await refuses(send(flip(sealed, bodyAt), path), 'BODY_TAMPERED');
      await refuses(send(sealed.subarray(0, bodyAt), path), 'TRUNCATED');
    }
  });

  it('refuses a client that stalls', async () => {
    const { sealed } = await seal(content, { signWith });
    expect(await refusalOf(begin(sealed.subarray(0, MiB)))).to.equal('408 ERR_SEALPACK_TIMEOUT');
  });

  it('goes on after a client has hung up', async () => {
    const { sealed } = await seal(content, { signWith });
    const sending = begin(sealed.subarray(0, MiB));
    await new Promise((resolve) => sending.write(sealed.subarray(MiB, 2 * MiB), resolve));
    sending.destroy();
    await expectToArrive({});
  });
}
