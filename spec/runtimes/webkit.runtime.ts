import { generateKeyPairSync } from 'node:crypto';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { build } from 'esbuild';
import { createGate } from '../../dist/bundle/http.js';
import { flip, listen, MiB, plaintext, seal, sha256 } from '../support/helpers.ts';
import { key, recipients, signedBy, signWith, stranger } from '../support/keys.ts';
import { librarySpecs } from './support/library-specs.ts';
import { inProject } from './support/project.ts';
import { useWebKit } from './support/webkit.ts';

describe('in WebKit', () => {
  const webkit = useWebKit();
  const gate = createGate({ key, signedBy, limits: { maxSize: 10 * MiB } });
  let server, script;

  function serve(request, response) {
    if (request.url === '/page.js') return response.end(script);
    if (request.url !== '/upload') {
      return response
        .setHeader('content-type', 'text/html')
        .end('<script src="/page.js"></script>');
    }
    return gate.receive(request, response, async ({ body }) => {
      const digest = sha256(await buffer(body));
      response.writeHead(201).end(digest);
    });
  }

  before(async () => {
    const built = await build({ entryPoints: [inProject('page.js')], bundle: true, write: false });
    script = built.outputFiles[0].text;
    server = createServer(serve);
    await webkit.open(`http://127.0.0.1:${await listen(server)}/`);
  });
  after(() => server?.close().closeAllConnections());

  describe('sealpack/web', () => {
    librarySpecs((operation, ...args) => webkit.call(`operations.${operation}`, ...args));
  });

  // WebKitGTK takes such a key for a number, and loses the byte.
  describe('a 25519 key that starts with a zero byte', () => {
    function pairWithZero(type, member) {
      for (;;) {
        const pair = generateKeyPairSync(type, {
          publicKeyEncoding: { format: 'jwk' },
          privateKeyEncoding: { format: 'jwk' },
        });
        if (Buffer.from(pair.privateKey[member], 'base64url')[0] === 0) return pair;
      }
    }

    it('seals, opens and verifies', async () => {
      const sender = pairWithZero('ed25519', 'x');
      for (const member of ['x', 'd']) {
        const { publicKey: to, privateKey: key } = pairWithZero('x25519', member);
        const writing = { to, signWith: sender.privateKey };
        const reading = { key, signedBy: sender.publicKey };
        expect(await webkit.call('operations.roundTrip', 'text', writing, reading)).to.equal(
          'text',
        );
      }
    });

    it('fails none of 500 packages, each of which makes two keys of its own', async () => {
      const { publicKey: to, privateKey: key } = recipients.x25519;
      await webkit.call('repeat', 500, 'roundTrip', '', { to, signWith }, { key, signedBy });
    }).timeout(120_000);
  });

  for (const withProgress of [false, true]) {
    describe(`an upload ${withProgress ? 'with' : 'without'} onProgress`, () => {
      const content = plaintext(3 * MiB);
      const upload = (sealed) =>
        webkit.call('upload', sealed.toString('base64'), { signedBy: 'anyone', withProgress });

      it('arrives whole', async () => {
        const { sealed } = await seal(content, { signWith });
        const { status, answer, sent } = await upload(sealed);
        expect({ status, answer }).to.deep.equal({ status: 201, answer: sha256(content) });
        expect(sent).to.equal(withProgress ? sealed.length : undefined);
      });

      it("gives the gate's refusal of a header", async () => {
        const { sealed } = await seal(content, { signWith: stranger.ed25519.privateKey });
        expect(await upload(sealed)).to.deep.equal({
          status: 403,
          code: 'ERR_SEALPACK_UNTRUSTED_SIGNER',
        });
      });

      it("gives the gate's refusal of a body", async () => {
        const { sealed, bodyAt } = await seal(content, { signWith });
        expect(await upload(flip(sealed, bodyAt))).to.deep.equal({
          status: 422,
          code: 'ERR_SEALPACK_BODY_TAMPERED',
        });
      });
    });
  }
});
