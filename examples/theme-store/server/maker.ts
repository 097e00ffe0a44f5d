// The maker: a theme becomes a sealed, signed download, with no file in between.
import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { EncryptStream, type KeyInput } from 'sealpack';
import { createZip } from 'sealpack/zip';
import { fileNameOf, FLAG, type Theme } from '../rules.js';

export interface Order {
  readonly theme: Theme;
  /** The receiver's public key, and the maker's private key. */
  readonly keys: Record<'to' | 'signWith', KeyInput>;
  /** More files for the ZIP. */
  readonly folder?: string;
}

export async function sendPackage(
  response: ServerResponse,
  { theme, keys, folder }: Order,
  fileName = fileNameOf(theme),
): Promise<Response> {
  const extraFiles = {
    'manifest.json': JSON.stringify(theme, null, 2),
    'styles/theme.css': `:root {\n  --theme: ${theme.colour};\n}\n`,
  };
  // With no compression the size is known, so the header shows a download that was cut short.
  const zip = await createZip(folder, { extraFiles, compress: false });
  const metadata = { name: theme.name, version: theme.version };
  const sealing = new EncryptStream({ ...keys, flag: FLAG, metadata, size: zip.size });

  response.setHeader('content-type', 'application/octet-stream');
  response.setHeader('content-disposition', `attachment; filename="${fileName}"`);
  sealing.on('header', (header) =>
    response.setHeader('content-length', String(header.packageSize)),
  );
  await pipeline(zip, sealing, response).catch((error: unknown) => {
    // A visitor may cancel a download.
    if ((error as NodeJS.ErrnoException).code !== 'ERR_STREAM_PREMATURE_CLOSE') throw error;
  });
  return RESPONSE_ALREADY_SENT;
}
