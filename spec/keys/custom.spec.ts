import { createPublicKey, privateDecrypt, sign } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { KMSClient } from '@aws-sdk/client-kms';
import { expect } from 'chai';
import { decrypt, DecryptStream, encrypt, EncryptStream, readHeader } from 'sealpack';
import { failure, flip, listen, never, refuses, until, useFolder } from '../support/helpers.ts';
import { key, kms, senders, signedBy, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { needsLinks } from '../support/unix.js';

describe('a custom key', () => {
  it('cannot share its type and key id with another recipient', async () => {
    const other = { ...kms, wrap: (fileKey) => fileKey };
    expect(() => new EncryptStream({ to: [kms, other] })).to.throw(TypeError, /own keyId/);
    const { recipients } = await readHeader(await encrypt('', { to: [kms, kms, { ...kms }] }));
    expect(recipients).to.have.length(1);
  });

  it('says with undefined that a wrap is damaged, which looks like a damaged MAC', async () => {
    const sealed = await encrypt('', { to: kms });
    const { headerLength } = await readHeader(sealed);
    const failing = { ...kms, unwrap: async () => undefined };
    const badWrap = await refuses(decrypt(sealed, { key: failing }), 'HEADER_TAMPERED');
    const badMac = await failure(decrypt(flip(sealed, headerLength - 1), { key: kms }));
    expect(badWrap.message).to.equal(badMac.message);
  });

  for (const [method, start] of Object.entries({
    wrap: (wrap) => new EncryptStream({ to: { ...kms, wrap } }),
    sign: (sign) => new EncryptStream({ to: kms, signWith: { publicKey: signedBy, sign } }),
    unwrap: (unwrap) => new DecryptStream({ key: { ...kms, unwrap } }),
  })) {
    it(`gets a signal in ${method}() that aborts when the stream is destroyed`, async () => {
      let signal;
      const stream = start((_, call) => (({ signal } = call), never()));
      stream.resume().write(await encrypt('', { to: kms }));
      await until(() => signal);
      expect(signal.aborted).to.equal(false);
      stream.destroy();
      await until(() => signal.aborted);
    });
  }
});

describe('the AWS KMS recipes', () => {
  needsLinks();
  const path = useFolder();
  const arn = 'arn:aws:kms:eu-west-1:000000000000:key/receiver';
  const signerArn = 'arn:aws:kms:eu-west-1:000000000000:key/sender';
  const calls = [];
  let project, recipes, client, isDenied;

  const ACTIONS = {
    GetPublicKey: () => ({
      PublicKey: createPublicKey(senders.p256.publicKey).export({ type: 'spki', format: 'der' }),
    }),
    Sign({ KeyId, Message, MessageType, SigningAlgorithm }) {
      expect([KeyId, MessageType, SigningAlgorithm]).to.eql([signerArn, 'RAW', 'ECDSA_SHA_256']);
      return { Signature: sign('sha256', Buffer.from(Message, 'base64'), senders.p256.privateKey) };
    },
    Decrypt({ KeyId, CiphertextBlob, EncryptionAlgorithm }) {
      expect([KeyId, EncryptionAlgorithm]).to.eql([arn, 'RSAES_OAEP_SHA_256']);
      if (isDenied) return { __type: 'DisabledException' };
      try {
        const wrapped = Buffer.from(CiphertextBlob, 'base64');
        return { Plaintext: privateDecrypt({ key, oaepHash: 'sha256' }, wrapped) };
      } catch {
        return { __type: 'InvalidCiphertextException' };
      }
    },
  };
  const server = createServer(async (request, response) => {
    const action = request.headers['x-amz-target'].replace('TrentService.', '');
    calls.push(action);
    const [[name, value]] = Object.entries(ACTIONS[action](await json(request)));
    response.writeHead(name === '__type' ? 400 : 200, {
      'content-type': 'application/x-amz-json-1.1',
    });
    response.end(JSON.stringify({ [name]: value.toString('base64') }));
  });

  before(async () => {
    const blocks = codeBlocks('docs/keys.md').filter(({ heading }) => heading.endsWith('AWS KMS'));
    const modules = Object.fromEntries(blocks.map(({ code }, index) => [`${index}.js`, code]));
    project = writeModules(modules, ['@aws-sdk/client-kms']);
    const load = (name) => import(pathToFileURL(join(project.folder, name)).href);
    recipes = Object.assign({}, ...(await Promise.all(Object.keys(modules).map(load))));
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
    client = new KMSClient({
      endpoint: `http://127.0.0.1:${await listen(server)}`,
      region: 'eu-west-1',
      credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
      defaultsMode: 'standard',
    });
  });
  beforeEach(() => {
    writeFileSync(path('in'), 'hello');
    [calls.length, isDenied] = [0, false];
  });
  after(() => {
    client?.destroy();
    server.close();
    project?.remove();
  });

  const seal = (signer = signWith) =>
    recipes.sealForKms(path('in'), path('sealed'), { arn, publicKey: to, signWith: signer });
  const open = (sender = signedBy) =>
    recipes.openWithKms(path('sealed'), path('out'), { kms: client, arn, signedBy: sender });

  it('seal with the public key alone, and open with one call', async () => {
    await seal();
    expect(calls).to.eql([]);
    await open();
    expect(readFileSync(path('out'), 'utf8')).to.equal('hello');
    expect(calls).to.eql(['Decrypt']);
  });

  it('sign with one call, and refuse another sender with none', async () => {
    const signer = await recipes.kmsSigner(client, signerArn);
    await seal(signer);
    await refuses(open(), 'UNTRUSTED_SIGNER');
    expect(calls).to.eql(['GetPublicKey', 'Sign']);
    expect((await open(signer.publicKey)).signer.trusted).to.equal(true);
  });

  it("tell a damaged wrap from the KMS's own failure", async () => {
    const { headerLength } = await seal();
    writeFileSync(path('sealed'), flip(readFileSync(path('sealed')), headerLength - 40));
    await refuses(open(), 'HEADER_TAMPERED');
    isDenied = true;
    expect(await failure(open())).to.include({ name: 'DisabledException' });
    expect(existsSync(path('out'))).to.equal(false);
  });
});
