import { execFileSync, spawnSync } from 'node:child_process';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { decrypt, encrypt, exportPublicKey, loadKey } from 'sealpack';
import type * as Web from 'sealpack/web';
import { bundleWeb, inEachBrowser } from '../support/browsers.ts';
import { listen } from '../support/helpers.ts';
import { asXml, privateJwk, publicJwk, withLeadingZeros } from '../support/key-forms.ts';
import { key, recipients, signedBy, signWith, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { needsSshKeygen, sshKeygen } from '../support/ssh.ts';

// A global of the page, for the functions that run there.
declare const sealpack: typeof Web;

const openssl = (line, input) =>
  String(execFileSync('openssl', line.split(' '), { input, stdio: 'pipe' }));

describe('keys in a page', () => {
  needsSshKeygen();
  before(function () {
    needs(this, 'openssl', spawnSync('openssl', ['version']).status === 0);
  });

  inEachBrowser((newPage) => {
    let bundle, page;
    const server = createServer((request, response) => {
      const isScript = request.url === '/sealpack.js';
      response.setHeader('content-type', isScript ? 'text/javascript' : 'text/html');
      response.end(isScript ? bundle : '<script src="/sealpack.js"></script>');
    });
    let port;
    before(async () => {
      [bundle, port] = [await bundleWeb(), await listen(server)];
    });
    beforeEach(async () => {
      page = await newPage();
      await page.goto(`http://127.0.0.1:${port}/`);
    });
    after(() => void server.close());

    /** The page opens a package from Node, and answers with one that it has signed. */
    async function expectWorks(publicKey, privateKey, passphrase?) {
      const inNode = await loadKey(privateKey, { passphrase });
      const sealed = [...(await encrypt('hello', { to: publicKey, signWith: inNode }))];
      const { answer, half } = await page.evaluate(
        async ({ publicKey, privateKey, passphrase, sealed }) => {
          const key = await sealpack.loadKey(privateKey, { passphrase });
          const { data } = await sealpack.decrypt(Uint8Array.from(sealed), {
            key,
            signedBy: publicKey,
          });
          const answer = await sealpack.encrypt(data, { to: publicKey, signWith: key });
          return { answer: [...answer], half: await sealpack.exportPublicKey(key) };
        },
        { publicKey, privateKey, passphrase, sealed },
      );
      const { data } = await decrypt(Buffer.from(answer), { key: inNode, signedBy: publicKey });
      expect(String(data)).to.equal('hello');
      expect(half).to.equal(await exportPublicKey(inNode));
    }

    const refusal = (input, options = {}) =>
      page.evaluate(
        ([input, options]) => sealpack.loadKey(input, options).then(() => 'none', String),
        [input, options],
      );

    it('work from ssh-keygen, with and without a passphrase', async () => {
      for (const [flags, passphrase] of [
        ['-t ed25519'],
        ['-t rsa -b 2048'],
        ['-t ecdsa'],
        ['-t ed25519', 'grün'],
        ['-t ecdsa -Z aes256-cbc', 'grün'],
        ['-t ed25519 -Z aes128-gcm@openssh.com', 'grün'],
      ]) {
        const { publicKey, privateKey } = sshKeygen(flags, passphrase);
        await expectWorks(publicKey, privateKey, passphrase);
        if (passphrase)
          expect(await refusal(privateKey, { passphrase: 'blau' })).to.include('wrong');
      }
    });

    it('work as P-256 with explicit parameters, and with a compressed point or none', async () => {
      const { privateKey: made } = recipients.p256;
      for (const form of ['-param_enc explicit', '-conv_form compressed', '-no_public']) {
        const sec1 = openssl(`ec ${form}`, made);
        const publicKey = openssl('ec -pubout', sec1);
        await expectWorks(publicKey, sec1);
        await expectWorks(publicKey, openssl('pkcs8 -topk8 -nocrypt', sec1));
      }
    });

    it("work as JWKs with leading zeros, and as .NET's XML", async () => {
      for (const { publicKey, privateKey } of [recipients.rsa, recipients.p256]) {
        await expectWorks(
          withLeadingZeros(publicJwk(publicKey)),
          withLeadingZeros(privateJwk(privateKey)),
        );
      }
      await expectWorks(asXml(publicJwk(to)), asXml(privateJwk(key)));
    });

    it('work as private JWKs of every type', async () => {
      const { x25519, mlkem768x25519, 'aes-kw': shared } = recipients;
      const keys = [privateJwk(x25519.privateKey), mlkem768x25519.privateKey, shared.privateKey];
      for (const one of keys) {
        const sealed = await page.evaluate(
          async ([key, signWith]) => {
            const sealed = await sealpack.encrypt('hello', { to: key, signWith });
            await sealpack.decrypt(sealed, { key });
            return [...sealed];
          },
          [one, privateJwk(signWith)],
        );
        expect(String((await decrypt(Buffer.from(sealed), { key: one, signedBy })).data)).to.equal(
          'hello',
        );
      }
    });

    it('are made with a passphrase that OpenSSL takes', async () => {
      const { publicKey, privateKey } = await page.evaluate(() =>
        sealpack.generateKeyPair('x25519', { passphrase: 'sesame' }),
      );
      expect(openssl('pkey -pubout -passin pass:sesame', privateKey)).to.equal(publicKey);
    });

    it('are refused for their true fault', async () => {
      const zero = { kty: 'OKP', crv: 'Ed25519', x: 'A'.repeat(43) };
      expect(await refusal(zero)).to.include('small order');
      expect(await refusal({ ...privateJwk(key), p: privateJwk(key).q })).to.include('damaged');
      // As on a page that came over plain HTTP.
      await page.evaluate(() => Reflect.deleteProperty(Crypto.prototype, 'subtle'));
      expect(await refusal(to)).to.match(/^TypeError: .*HTTPS/);
    });
  });
});
