import { createHash, createPrivateKey, createPublicKey, randomBytes, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { decrypt, encrypt, generateKeyPair, loadKey } from 'sealpack';
import type * as Web from 'sealpack/web';
import { bundleWeb, inEachBrowser } from '../support/browsers.ts';

// Globals of the page, for the functions that run there.
declare const sealpack: typeof Web;
declare const helpers: ReturnType<typeof pageHelpers>;

// Two whole segments of 512 KiB, and a third that ends inside a chunk.
const PLAINTEXT = randomBytes(2 * 2 ** 19 + 50_001);
const LABELS = { flag: 'THEME', metadata: { name: 'Ünï 夜' }, privateMetadata: { seat: 7 } };
const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

/** Stands in for a KMS. It runs in Node and in the page, so it uses nothing from this file. */
function customKey(secret: number[]) {
  const { subtle } = crypto;
  const key = subtle.importKey('raw', Uint8Array.from(secret), 'AES-GCM', false, [
    'encrypt',
    'decrypt',
  ]);
  return {
    type: 'example.kms',
    keyId: 'key-1',
    async wrap(fileKey: Uint8Array) {
      const iv = crypto.getRandomValues(new Uint8Array(12));
      const sealed = await subtle.encrypt({ name: 'AES-GCM', iv }, await key, fileKey);
      return Uint8Array.of(...iv, ...new Uint8Array(sealed));
    },
    async unwrap(wrapped: Uint8Array) {
      const gcm = { name: 'AES-GCM', iv: wrapped.slice(0, 12) };
      return new Uint8Array(await subtle.decrypt(gcm, await key, wrapped.slice(12)));
    },
  };
}

/** Runs in the page. Bytes cross by HTTP, as files with names. */
function pageHelpers() {
  const load = async (name: string) => new File([await (await fetch(name)).blob()], name);
  const digest = async (body: BodyInit) => {
    const hash = await crypto.subtle.digest('SHA-256', await new Response(body).arrayBuffer());
    return Array.from(new Uint8Array(hash), (byte) => byte.toString(16).padStart(2, '0')).join('');
  };
  return {
    load,
    digest,
    customKey,
    async seal(options: Web.EncryptOptions) {
      const sealing = (await load('/plain'))
        .stream()
        .pipeThrough(new sealpack.EncryptStream(options));
      await fetch('/sealed', { method: 'PUT', body: await new Response(sealing).blob() });
    },
    async open(options: Web.DecryptOptions) {
      const decryptor = new sealpack.DecryptStream(options);
      const hash = await digest((await load('/sealed')).stream().pipeThrough(decryptor));
      return { hash, header: await decryptor.header };
    },
  };
}

describe('sealpack/web', () => {
  it('bundles for browsers with no Node import, Buffer or process', async () => {
    const bundle = await bundleWeb();
    expect(bundle).to.include('ERR_SEALPACK_');
    const traces =
      /["'`]node:\w+|\brequire\(|\bBuffer\s*[.(]|\bprocess\s*[.[]|typeof (Buffer|process)\b/g;
    expect(bundle.match(traces)).to.equal(null);
  });

  inEachBrowser((newPage) => {
    const files = new Map<string | undefined, Buffer>();
    const keys: Record<string, { publicKey?: string; privateKey: string }> = {};
    let server: Server;
    let bundle: string;
    let page: Page;

    before(async () => {
      bundle = await bundleWeb();
      for (const type of [
        'rsa',
        'x25519',
        'p256',
        'mlkem768x25519',
        'aes-kw',
        'ed25519',
      ] as const) {
        keys[type] = await generateKeyPair(type);
      }
      server = createServer(async (request, response) => {
        if (request.method === 'PUT') files.set(request.url, await buffer(request));
        else if (request.url === '/') response.setHeader('content-type', 'text/html');
        response.end(request.method === 'GET' ? files.get(request.url) : undefined);
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
    });
    after(() => server?.close().closeAllConnections());

    beforeEach(async () => {
      files.clear();
      files.set('/plain', PLAINTEXT);
      page = await newPage();
      await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
      await page.addScriptTag({ content: bundle });
      await page.addScriptTag({ content: `${customKey}; const helpers = (${pageHelpers})();` });
    });

    async function sealInNode(options: Web.EncryptOptions) {
      const sealed = await encrypt(PLAINTEXT, { ...LABELS, ...options });
      files.set('/sealed', sealed);
      return sealed;
    }

    async function openInNode(options: Web.DecryptOptions) {
      const { header, data } = await decrypt(files.get('/sealed')!, options);
      return { hash: sha256(data), header };
    }

    function expectIntact({ hash, header }: { hash: string; header: Web.Header }) {
      expect(hash).to.equal(sha256(PLAINTEXT));
      expect(header).to.deep.include({ ...LABELS, authenticated: true });
      return header;
    }

    const sealInPage = (options: Web.EncryptOptions) =>
      page.evaluate((options) => helpers.seal(options), { ...LABELS, ...options });
    const openInPage = (options: Web.DecryptOptions) =>
      page.evaluate((options) => helpers.open(options), options);

    for (const [direction, seal, open] of [
      ['opens what Node made', sealInNode, openInPage],
      ['makes what Node opens', sealInPage, openInNode],
    ] as const) {
      describe(direction, () => {
        for (const type of ['rsa', 'x25519', 'p256', 'mlkem768x25519', 'aes-kw']) {
          it(`for a recipient of type ${type}`, async () => {
            const { publicKey, privateKey: key } = keys[type];
            await seal({ to: publicKey ?? key });
            const { recipients } = expectIntact(await open({ key }));
            expect(recipients).to.deep.equal([{ type, keyId: (await loadKey(key)).keyId }]);
          });
        }

        it('for a passphrase, in either Unicode form', async () => {
          const passphrase = `café ${randomBytes(8).toString('hex')}`;
          await seal({ passphrase: passphrase.normalize('NFD') });
          const { recipients } = expectIntact(await open({ passphrase }));
          expect(recipients).to.deep.equal([{ type: 'scrypt', keyId: '' }]);
        });

        for (const type of ['ed25519', 'p256', 'rsa']) {
          it(`signed with ${type}`, async () => {
            const { publicKey: signedBy, privateKey: signWith } = keys[type];
            await seal({ to: keys.x25519.publicKey, signWith });
            const { signer } = expectIntact(await open({ key: keys.x25519.privateKey, signedBy }));
            expect(signer).to.deep.equal({ keyId: (await loadKey(signWith)).keyId, trusted: true });
          });
        }
      });
    }

    it('opens what Node made with a custom recipient and a custom signer', async () => {
      const secret = [...randomBytes(32)];
      const { publicKey, privateKey } = keys.p256;
      await sealInNode({
        to: customKey(secret),
        signWith: { publicKey: publicKey!, sign: (message) => sign('sha256', message, privateKey) },
      });
      const opened = await page.evaluate(
        ({ secret, signedBy }) => helpers.open({ key: helpers.customKey(secret), signedBy }),
        { secret, signedBy: publicKey },
      );
      expect(expectIntact(opened)).to.deep.include({
        recipients: [{ type: 'example.kms', keyId: 'key-1' }],
        signer: { keyId: (await loadKey(privateKey)).keyId, trusted: true },
      });
    });

    it('makes what Node opens with a custom recipient and a custom signer', async () => {
      const secret = [...randomBytes(32)];
      const signedBy = await page.evaluate(
        async ({ secret, labels }) => {
          const pair = await crypto.subtle.generateKey('Ed25519', false, ['sign', 'verify']);
          const sign = (message: Uint8Array) =>
            crypto.subtle.sign('Ed25519', pair.privateKey, message);
          const signWith = { publicKey: pair.publicKey, sign };
          await helpers.seal({ ...labels, to: helpers.customKey(secret), signWith });
          return crypto.subtle.exportKey('jwk', pair.publicKey);
        },
        { secret, labels: LABELS },
      );
      expect(expectIntact(await openInNode({ key: customKey(secret), signedBy }))).to.deep.include({
        recipients: [{ type: 'example.kms', keyId: 'key-1' }],
        signer: { keyId: (await loadKey(signedBy)).keyId, trusted: true },
      });
    });

    it('releases only the segments before a damaged one', async () => {
      const { publicKey: to, privateKey: key } = keys.x25519;
      const sealed = await sealInNode({ to, signWith: keys.ed25519.privateKey });
      sealed[sealed.length - 1000] ^= 1;
      const { code, released } = await page.evaluate(async (key) => {
        const decryptor = new sealpack.DecryptStream({ key });
        const reader = (await helpers.load('/sealed')).stream().pipeThrough(decryptor).getReader();
        for (let released = 0; ;) {
          const { value, done, code } = await reader.read().catch((error) => error);
          if (done || code) return { code, released };
          released += value.length;
        }
      }, key);
      expect(code).to.equal('ERR_SEALPACK_BODY_TAMPERED');
      expect(released).to.be.at.most(2 * 2 ** 19);
    });

    describe('with a key that cannot be exported', () => {
      const rsa = { hash: 'SHA-256', modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) };
      const curve = { namedCurve: 'P-256' };

      const generate = (algorithm: Algorithm, usages: string[]) =>
        page.evaluateHandle(
          ({ algorithm, usages }) =>
            crypto.subtle.generateKey(algorithm, false, usages as KeyUsage[]),
          { algorithm, usages },
        );
      const publicHalf = (pair: Awaited<ReturnType<typeof generate>>) =>
        pair.evaluate(({ publicKey }) => crypto.subtle.exportKey('jwk', publicKey));
      const hasGetPublicKey = () => page.evaluate(() => 'getPublicKey' in crypto.subtle);
      const dropGetPublicKey = () => page.evaluate('delete SubtleCrypto.prototype.getPublicKey');

      for (const [algorithm, usages] of [
        [{ name: 'RSA-OAEP', ...rsa }, ['encrypt', 'decrypt']],
        [{ name: 'X25519' }, ['deriveBits']],
        [{ name: 'ECDH', ...curve }, ['deriveBits']],
      ] as [Algorithm, string[]][]) {
        it(`decrypts with a pair for ${algorithm.name}, even without getPublicKey`, async () => {
          await dropGetPublicKey();
          const pair = await generate(algorithm, usages);
          await sealInNode({ to: await publicHalf(pair) });
          expectIntact(await pair.evaluate((key) => helpers.open({ key })));
        });

        it(`decrypts with a lone key for ${algorithm.name}, given getPublicKey`, async function () {
          if (!(await hasGetPublicKey())) this.skip();
          const pair = await generate(algorithm, usages);
          await sealInNode({ to: await publicHalf(pair) });
          expectIntact(await pair.evaluate(({ privateKey: key }) => helpers.open({ key })));
        });
      }

      for (const algorithm of [
        { name: 'Ed25519' },
        { name: 'ECDSA', ...curve },
        { name: 'RSA-PSS', ...rsa },
      ]) {
        for (const isLone of [false, true]) {
          it(`signs with a ${isLone ? 'lone key' : 'pair'} for ${algorithm.name}`, async function () {
            if (isLone && !(await hasGetPublicKey())) this.skip();
            const pair = await generate(algorithm, ['sign', 'verify']);
            await pair.evaluate(
              (pair, { isLone, options }) =>
                helpers.seal({ ...options, signWith: isLone ? pair.privateKey : pair }),
              { isLone, options: { ...LABELS, to: keys.x25519.publicKey } },
            );
            const signedBy = await publicHalf(pair);
            const header = expectIntact(
              await openInNode({ key: keys.x25519.privateKey, signedBy }),
            );
            expect(header.signer?.keyId).to.equal((await loadKey(signedBy)).keyId);
          });
        }
      }

      it('decrypts with an AES-KW key', async () => {
        await sealInNode({ to: keys['aes-kw'].privateKey });
        const opened = await page.evaluate(async (jwk) => {
          const usages: KeyUsage[] = ['wrapKey', 'unwrapKey'];
          return helpers.open({
            key: await crypto.subtle.importKey('jwk', jwk, 'AES-KW', false, usages),
          });
        }, JSON.parse(keys['aes-kw'].privateKey));
        expectIntact(opened);
      });

      it('asks for the whole pair where a lone key cannot work', async () => {
        await dropGetPublicKey();
        const pair = await generate({ name: 'X25519' }, ['deriveBits']);
        const failure = await pair.evaluate(({ privateKey }) =>
          sealpack.loadKey(privateKey).catch(({ code, message }) => `${code}: ${message}`),
        );
        expect(failure).to.match(/^ERR_SEALPACK_INVALID_KEY: .*Pass the whole CryptoKeyPair/);
      });
    });

    describe('with PEM that WebCrypto cannot import', () => {
      const passphrase = randomBytes(8).toString('hex');
      const pem = (type: string, options: object) =>
        createPrivateKey(keys[type].privateKey).export({ format: 'pem', ...options }) as string;

      for (const [label, type, options] of [
        ['RSA PRIVATE KEY', 'rsa', { type: 'pkcs1' }],
        ['EC PRIVATE KEY', 'p256', { type: 'sec1' }],
        ['ENCRYPTED PRIVATE KEY', 'rsa', { type: 'pkcs8', cipher: 'aes-256-cbc', passphrase }],
        ['ENCRYPTED PRIVATE KEY', 'x25519', { type: 'pkcs8', cipher: 'aes-128-cbc', passphrase }],
      ] as const) {
        it(`decrypts with an ${label} of type ${type}`, async () => {
          const text = pem(type, options);
          expect(text).to.include(`BEGIN ${label}`);
          await sealInNode({ to: keys[type].publicKey });
          const opened = await page.evaluate(
            async ([text, passphrase]) =>
              helpers.open({ key: await sealpack.loadKey(text, { passphrase }) }),
            [text, passphrase],
          );
          expectIntact(opened);
        });
      }

      it('encrypts to an RSA PUBLIC KEY', async () => {
        const key = keys.rsa.privateKey;
        await sealInPage({ to: createPublicKey(key).export({ type: 'pkcs1', format: 'pem' }) });
        expectIntact(await openInNode({ key }));
      });

      it("says when a key's passphrase is wrong", async () => {
        const failure = await page.evaluate(
          (text) =>
            sealpack
              .loadKey(text, { passphrase: 'wrong' })
              .catch(({ code, message }) => `${code}: ${message}`),
          pem('p256', { type: 'pkcs8', cipher: 'aes-256-cbc', passphrase }),
        );
        expect(failure).to.match(/^ERR_SEALPACK_INVALID_KEY: The passphrase of this key is wrong/);
      });
    });

    it('reads any range of a File with openPackage', async () => {
      await sealInNode({ to: keys.x25519.publicKey, signWith: keys.ed25519.privateKey });
      const read = await page.evaluate(async (key) => {
        const opened = await sealpack.openPackage(await helpers.load('/sealed'), { key });
        return {
          size: opened.size,
          acrossSegments: [...(await opened.read(2 ** 19 - 5, 10))],
          pastTheEnd: [...(await opened.read(opened.size - 3, 10))],
          streamed: await helpers.digest(opened.createReadStream({ start: 7, end: 1_060_000 })),
        };
      }, keys.x25519.privateKey);
      expect(read).to.deep.equal({
        size: PLAINTEXT.length,
        acrossSegments: [...PLAINTEXT.subarray(2 ** 19 - 5, 2 ** 19 + 5)],
        pastTheEnd: [...PLAINTEXT.subarray(-3)],
        streamed: sha256(PLAINTEXT.subarray(7, 1_060_001)),
      });
    });
  });
});
