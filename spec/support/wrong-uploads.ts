import { once } from 'node:events';
import { mkdtemp, rm, truncate, writeFile } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { EncryptStream, generateKeyPair, readHeader, type EncryptOptions } from 'sealpack';
import { createGate } from 'sealpack/http';

const GIB = 2 ** 30;
const REFUSALS = [
  ['a renamed video', 415, 'ERR_SEALPACK_NOT_A_PACKAGE', 'This is an MP4 video, not a THEME'],
  ['a forged package', 403, 'ERR_SEALPACK_UNTRUSTED_SIGNER', 'signed by an unknown key'],
  ['a package for another key', 422, 'ERR_SEALPACK_NO_MATCHING_KEY', 'for another receiver'],
] as const;

export type Client = (path: string) => Promise<{ status: number; body: string }>;

/** Gives a suite a gate and wrong files of 1 GiB. `itIsRefused` declares the specs for a client. */
export function useWrongUploads() {
  let folder: string;
  let server: Server;
  const site = { url: '' };
  let bytesRead: Promise<number>[];

  /** A sparse file: only its start takes room on the disk. */
  async function writeSparse(name: string, start: Buffer, length: number) {
    await writeFile(join(folder, name), start);
    await truncate(join(folder, name), length);
  }

  async function writeSparsePackage(name: string, options: EncryptOptions) {
    const encryptor = new EncryptStream({ ...options, flag: 'THEME', size: GIB });
    const [header] = await once(encryptor, 'data');
    encryptor.destroy();
    await writeSparse(name, header, (await readHeader(header)).packageSize!);
  }

  before(async () => {
    folder = await mkdtemp(join(tmpdir(), 'sealpack-spec-'));
    const [receiver, other] = [await generateKeyPair('x25519'), await generateKeyPair('x25519')];
    const [sender, forger] = [await generateKeyPair('ed25519'), await generateKeyPair('ed25519')];
    const [[video], [forged], [foreign]] = REFUSALS;
    await writeSparse(video, Buffer.from('\0\0\0\x18ftypmp42'), GIB);
    await writeSparsePackage(forged, { to: receiver.publicKey, signWith: forger.privateKey });
    await writeSparsePackage(foreign, { to: other.publicKey, signWith: sender.privateKey });

    const gate = createGate({
      key: receiver.privateKey,
      signedBy: sender.publicKey,
      flag: 'THEME',
      limits: { maxSize: 2 * GIB },
    });
    server = createServer((request, response) => {
      if (request.method === 'GET') {
        response.writeHead(200, { 'content-type': 'text/html' }).end('<input type="file">');
        return;
      }
      const { socket } = request;
      bytesRead.push(new Promise((resolve) => socket.on('close', () => resolve(socket.bytesRead))));
      gate.receive(request, response, () => response.writeHead(201).end('{}'));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    site.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  });

  after(async () => {
    server.close().closeAllConnections();
    await rm(folder, { recursive: true });
  });

  function itIsRefused(client: Client, how = '') {
    for (const [name, status, code, reason] of REFUSALS) {
      it(`gets ${status} and the reason for ${name}${how}, with at most 2 MiB read`, async () => {
        bytesRead = [];
        const answer = await client(join(folder, name));
        expect(answer.status).to.equal(status);
        expect(JSON.parse(answer.body)).to.include({ status, code });
        expect(JSON.parse(answer.body).message).to.include(reason);
        // One request: a client that saw only a reset might have sent it again.
        expect(bytesRead).to.have.length(1);
        expect(await bytesRead[0]).to.be.within(1, 2 * 2 ** 20);
      });
    }
  }

  return { site, itIsRefused };
}
