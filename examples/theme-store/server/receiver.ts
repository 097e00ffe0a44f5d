import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { FileStore } from '@tus/file-store';
import { saveFile, SealpackError, type KeyInput } from 'sealpack';
import * as http from 'sealpack/http';
import * as tus from 'sealpack/tus';
import { openArchive } from 'sealpack/zip';
import { headerRules, refuse, type Installed } from '../rules.js';
import { readManifest } from './manifest.js';
import { sendJson, type Route } from './respond.js';
import type { Shelf } from './shelf.js';

export interface ReceiverKeys {
  /** The receiver's private key. */
  readonly key: KeyInput;
  /** The maker's public key. */
  readonly signedBy: KeyInput;
}

const ZIP_LIMITS = { maxEntries: 10_000, maxExtractedSize: 2 * headerRules.limits.maxSize };

/** The upload routes. A gate answers preflights and every refusal, those thrown here included. */
export function uploadRoutes(
  keys: ReceiverKeys,
  shelf: Shelf,
  folders: { uploads: string; scratch: string },
): Map<string, Route> {
  const demands = { ...headerRules, ...keys, limits: { ...headerRules.limits, ...ZIP_LIMITS } };

  /** A ZIP is read from its end, so the package goes to a file first, still sealed. */
  async function install(body: Readable): Promise<Installed> {
    const sealed = join(folders.scratch, randomUUID());
    await saveFile(body, sealed);
    let archive;
    try {
      archive = await openArchive(sealed, demands);
      return await shelf.install(await readManifest(archive), archive);
    } finally {
      await archive?.close();
      await rm(sealed);
    }
  }

  // With `decrypt: false` a gate hands over the package itself. It still tries `key` on the header.
  const resumable = tus.createGate({
    ...demands,
    decrypt: false,
    path: '/uploads',
    store: new FileStore({ directory: folders.uploads }),
    allowedOrigins: [],
  });
  const plain = http.createGate({ ...demands, decrypt: false });

  const inParts: Route = (request, response) =>
    resumable.receive(request, response, async ({ body }) => {
      // Not the list of files: the gate can repeat only a small answer to a client that lost it.
      const { name, version, colour } = await install(body);
      return Response.json({ name, version, colour }, { status: 201 });
    });
  const inOneRequest: Route = (request, response) =>
    plain.receive(request, response, async ({ body }) => {
      sendJson(response, 201, await install(body).catch(asRejection));
    });

  return new Map([
    ['* /uploads', inParts],
    ['POST /theme', inOneRequest],
  ]);
}

/** Clients of `POST /theme` know one code for every fault of a ZIP. */
function asRejection(error: unknown): never {
  const codes = ['ERR_SEALPACK_BAD_ARCHIVE', 'ERR_SEALPACK_LIMIT_EXCEEDED'];
  if (error instanceof SealpackError && codes.includes(error.code)) refuse(error.message);
  throw error;
}
