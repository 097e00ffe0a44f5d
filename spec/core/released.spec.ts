// The public surface of the releases at commits f8a6eea and 2f15adf. Later ones add to it, and take
// nothing. What those releases stored is held by spec/fixtures/.
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect } from 'chai';
import { Transform } from 'readable-stream';
import * as api from 'sealpack';
import { createGate } from 'sealpack/http';
import { upload } from 'sealpack/web';
import { openArchive } from 'sealpack/zip';
import { CLI } from '../support/cli.ts';
import { flip, listen, MP4, refuses, ROOT, useFolder } from '../support/helpers.ts';
import { key, signedBy, stranger, to } from '../support/keys.ts';
import { exportsIn, flagsOf } from '../support/surface.ts';

const STREAMS = 'DecryptStream EncryptStream HeaderParserStream RekeyStream';
const VALUES = `${STREAMS} SealpackError decrypt encrypt generateKeyPair loadKey openPackage readHeader`;
const TYPES = `ByteRange CustomKey CustomRecipient CustomSigner DecryptOptions DecryptedHeader
  EncryptOptions ErrorCode Header JsonValue Key KeyInput KeyResolver KeyType Limits Metadata
  OpenPackage Progress RandomAccessSource ReadHeaderOptions ReadOptions RekeyOptions RunOptions`;
const ENTRIES = {
  '': [`${VALUES} decryptFile encryptFile`, `${TYPES} StreamOptions`],
  '/web': [`${VALUES} upload`, `${TYPES} UploadOptions`],
  '/http': ['createGate', 'Gate GateOptions Upload'],
  '/classic': [
    'ClassicDecryptStream encryptClassic',
    'ClassicDecryptOptions ClassicEncryptOptions ClassicHeader',
  ],
};

// A flag that ends in = takes a value.
const SECRETS = `--passphrase --passphrase-file= --passphrase-env= --key-passphrase-file=
  --key-passphrase-env=`;
const READER = `--key= --signed-by= --flag= --max-size= ${SECRETS}`;
const WRITER = `-o,--output= --to= --flag= --meta= --meta-file= --sign-with= ${SECRETS}`;
const COMMANDS = {
  keygen: '-o,--output= --type=',
  encrypt: `${WRITER} --private-meta= --private-meta-file=`,
  decrypt: `-o,--output= ${READER}`,
  inspect: `--json ${READER}`,
  verify: READER,
  rekey: `-o,--output= --to= --new-passphrase --new-passphrase-file= --new-passphrase-env= ${READER}`,
  convert: `--key= ${WRITER}`,
};

const words = (text) => text.split(/\s+/);

let exported;
const surface = () => (exported ??= exportsIn(ROOT));

describe('a program written against the first release', () => {
  const path = useFolder();

  it('finds its values and types in each entry point', async () => {
    for (const [entry, [values, types]] of Object.entries(ENTRIES)) {
      expect(Object.keys(await import(`sealpack${entry}`))).to.include.members(words(values));
      const names = surface()[`sealpack${entry}`].map((line) => line.split(' ')[1]);
      expect(names).to.include.members(words(types));
    }
  });

  it("gets Transforms that extend readable-stream's", () => {
    for (const name of words(STREAMS)) expect(api[name].prototype).to.be.instanceOf(Transform);
  });

  it('finds its commands and their flags', async () => {
    for (const [command, flags] of Object.entries(COMMANDS)) {
      expect(await flagsOf(CLI, command), command).to.include.members(words(flags));
    }
  });

  it('gets each error code for the fault that it stood for', async () => {
    const sealed = await api.encrypt('text', { to });
    const { headerLength } = await api.readHeader(sealed);
    const open = (bytes, options) => api.decrypt(bytes, { key, ...options });
    const withByte = (at, byte) => Buffer.from(sealed).fill(byte, at, at + 1);
    writeFileSync(path('file'), 'text');
    const gate = createGate({ key, limits: { maxSize: 9 }, headerTimeout: 20 });
    const server = createServer((incoming, response) => {
      if (incoming.url === '/gate') gate.receive(incoming, response, () => {});
      else incoming.resume().on('end', () => response.writeHead(404).end());
    });
    const origin = `http://127.0.0.1:${await listen(server)}`;

    const faults = {
      NOT_A_PACKAGE: () => open(MP4),
      WRONG_FLAG: () => open(sealed, { flag: 'OTHER' }),
      UNSUPPORTED_VERSION: () => open(withByte(23, 2)),
      MALFORMED_HEADER: () => open(withByte(24, 0xff)),
      LIMIT_EXCEEDED: () => open(sealed, { limits: { maxSize: 1 } }),
      INVALID_KEY: () => open(sealed, { key: 'no key' }),
      NO_MATCHING_KEY: () => open(sealed, { key: stranger.rsa.privateKey }),
      UNTRUSTED_SIGNER: () => open(sealed, { signedBy }),
      HEADER_TAMPERED: () => open(flip(sealed, headerLength - 1)),
      BODY_TAMPERED: () => open(flip(sealed, -1)),
      TRUNCATED: () => open(sealed.subarray(0, -1)),
      SIZE_MISMATCH: () => api.encrypt('text', { to, size: 5 }),
      REJECTED: () => open(sealed, { validate: () => false }),
      SAME_FILE: () => api.encryptFile(path('file'), path('file'), { to }),
      UPLOAD_FAILED: () => upload(new Blob([sealed]), origin),
    };
    try {
      for (const [code, provoke] of Object.entries(faults)) await refuses(provoke(), code);
      const answer = await new Promise((resolve, reject) => {
        request(`${origin}/gate`, { method: 'POST' }, resolve).on('error', reject).flushHeaders();
      });
      expect(await json(answer)).to.include({ status: 408, code: 'ERR_SEALPACK_TIMEOUT' });
    } finally {
      server.close().closeAllConnections();
    }
  });
});

describe('a program written against the second release', () => {
  const released = JSON.parse(readFileSync(new URL('released-2f15adf.json', import.meta.url)));

  for (const [entry, lines] of Object.entries(released.exports)) {
    it(`finds its values, types, options and methods in ${entry}`, async () => {
      expect(surface()[entry]).to.include.members(lines);
      const values = lines.flatMap((line) => /^value (.*)/.exec(line)?.[1] ?? []);
      expect(Object.keys(await import(entry))).to.include.members(values);
    });
  }

  it('finds its commands and their flags', async () => {
    for (const [command, flags] of Object.entries(released.flags)) {
      expect(await flagsOf(CLI, command), command).to.include.members(flags);
    }
  });

  it('gets the error code of an archive that is none', async () => {
    await refuses(openArchive(await api.encrypt('text', { to }), { key }), 'BAD_ARCHIVE');
  });
});
