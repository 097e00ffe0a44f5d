// The receiver: two gates, and one handler that puts a theme in the place of the previous one.
import { join } from 'node:path';
import { FileStore } from '@tus/file-store';
import { Hono } from 'hono';
import { SealpackError, type KeyInput } from 'sealpack';
import { createGate, type Upload } from 'sealpack/fetch';
import { createGate as createResumableGate } from 'sealpack/tus';
import { readZip, type ZipArchive } from 'sealpack/zip';
import { headerRules, refusal, toTheme, type Installed, type Label } from '../rules.js';

const limits = { maxEntries: 10_000, maxExtractedSize: 2 * headerRules.limits.maxSize };

/** `keys` are the receiver's private key and the maker's public key. */
export function receiver(keys: Record<'key' | 'signedBy', KeyInput>, folder: string) {
  let installed: Installed | null = null;
  let latest = new AbortController();
  let running: Promise<Response> | undefined;

  async function unpack({ header, body }: Upload<Label>, signal: AbortSignal) {
    await using zip = await readZip(body, { limits, tmpdir: folder, signal });
    const theme = toTheme(await manifestOf(zip));
    // Otherwise an old theme could pass the version check under a new header.
    if (theme.name !== header.metadata.name || theme.version !== header.metadata.version) {
      throw refusal("The ZIP's manifest.json and the package's header differ in name or version.");
    }
    await zip.extract(join(folder, 'theme'), { replace: true, signal });
    const files = zip.entries.filter((entry) => !entry.isDirectory).map((entry) => entry.name);
    installed = { ...theme, files };
    return Response.json(installed, { status: 201 });
  }

  /** The theme that came last wins: it stops a slower one, and starts once that has ended. */
  function install(upload: Upload<Label>): Promise<Response> {
    latest.abort(refusal('Another theme came while this one was being installed.'));
    const { signal } = (latest = new AbortController());
    return (running = Promise.allSettled([running]).then(() => unpack(upload, signal)));
  }

  const demands = { ...headerRules, ...keys };
  const store = new FileStore({ directory: join(folder, 'uploads') });
  const resumable = createResumableGate({
    ...demands,
    path: '/uploads',
    store,
    allowedOrigins: [],
  });
  const plain = createGate(demands);
  return new Hono()
    .all('/uploads/*', (c) => resumable.fetch(c.req.raw, install))
    .post('/theme', (c) => plain.fetch(c.req.raw, (upload) => install(upload).catch(asRefusal)))
    .get('/theme', (c) => c.json(installed));
}

async function manifestOf(zip: ZipArchive): Promise<unknown> {
  const entry = zip.entries.find(({ name }) => name === 'manifest.json');
  if (!entry) throw refusal('The ZIP has no manifest.json.');
  if (entry.size > 65536) throw refusal("The ZIP's manifest.json is over 64 KiB.");
  // Unlike toString(), this drops the byte order mark that editors on Windows add.
  const text = new TextDecoder().decode(await zip.read(entry.name));
  try {
    return JSON.parse(text);
  } catch {
    throw refusal("The ZIP's manifest.json is not JSON.");
  }
}

/** Clients of `POST /theme` know one code for every fault of a ZIP. A body's fault keeps its own. */
function asRefusal(error: unknown): never {
  throw error instanceof SealpackError ? refusal(error.message) : error;
}
