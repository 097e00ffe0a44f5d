// Only compiled, never run: a schema's type reaches every header with no annotation.
import * as node from 'sealpack';
import * as web from 'sealpack/web';
import { openArchive } from 'sealpack/zip';
import * as v from 'valibot';
import { z } from 'zod';
import { exactly } from './exactly.mjs';

declare const key: string;
declare const bytes: Uint8Array;
declare const file: Blob;
declare const target: FileSystemFileHandle;

type Theme = { slug: string; made: Date };
const isTheme = exactly<Theme>();
const metadataSchema = z.object({ slug: z.string(), made: z.coerce.date() });
const options = { key, metadataSchema };

isTheme((await node.decrypt(bytes, options)).header.metadata);
isTheme((await node.decryptFile('in', 'out', options)).metadata);
isTheme((await node.readHeader('in', options)).metadata);
isTheme((await node.openPackage('in', options)).header.metadata);
isTheme((await openArchive('in', options)).header.metadata);
new node.DecryptStream(options).on('header', ({ metadata }) => isTheme(metadata));
new node.HeaderParserStream({ metadataSchema }).on('header', ({ metadata }) => isTheme(metadata));
new node.RekeyStream({ ...options, to: key }).once('header', ({ metadata }) => isTheme(metadata));

isTheme((await web.decrypt(bytes, options)).header.metadata);
isTheme((await web.decryptFile(file, target, options)).metadata);
isTheme((await web.readHeader(file, options)).metadata);
isTheme((await web.openPackage(file, options)).header.metadata);
isTheme((await new web.DecryptStream(options).header).metadata);
isTheme((await new web.HeaderParserStream({ metadataSchema }).header).metadata);
isTheme((await new web.RekeyStream({ ...options, to: key }).header).metadata);

const { header } = await web.upload(file, '/themes', {
  onHeader: ({ metadata }) => isTheme(metadata),
  validate: ({ metadata }) => isTheme(metadata),
  metadataSchema,
});
isTheme(header.metadata);
// @ts-expect-error The schema has no such field.
console.log(header.metadata.slog);

await node.decrypt(bytes, {
  validate({ metadata, privateMetadata }, { context, signal }) {
    isTheme(metadata);
    exactly<node.Metadata>()(privateMetadata);
    exactly<unknown>()(context);
    exactly<AbortSignal>()(signal);
  },
  key({ metadata }, { signal }) {
    // The schema has not run yet.
    exactly<node.Metadata>()(metadata);
    exactly<AbortSignal>()(signal);
    return key;
  },
  signedBy: async (keyId, { signal }) => (await fetch(keyId, { signal })).text(),
  metadataSchema: v.objectAsync({
    slug: v.string(),
    made: v.pipe(
      v.string(),
      v.transform((text) => new Date(text)),
    ),
  }),
});

const named: node.DecryptOptions<Theme> = options;
exactly<node.DecryptedHeader<Theme>>()(await node.decryptFile('in', 'out', named));
exactly<node.OpenPackage<Theme>>()(await node.openPackage('in', named));

// A stream whose metadata is JSON serves where any stream does, but not the other way round.
const slug = { key, metadataSchema: z.object({ slug: z.string() }) };
const typed = [new node.DecryptStream(slug), new web.DecryptStream(slug)] as const;
const untyped: readonly [node.DecryptStream, web.DecryptStream] = typed;
// @ts-expect-error No schema has run.
export const unchecked: node.DecryptStream<{ slug: string }> = untyped[0];
// @ts-expect-error No schema has run.
export const uncheckedPair: web.DecryptStream<{ slug: string }> = untyped[1];

// A resolver's type has the second argument once it names a context.
const findSender: node.SenderResolver<unknown> = (_, { signal }) => String(signal.aborted);
const findKey: node.KeyResolver<unknown> = (_, { context }) => String(context);
await node.decrypt(bytes, { key: findKey, signedBy: findSender });

// @ts-expect-error A type alone checks nothing, so it does not change the header's.
await node.readHeader('in', { validate: (header: node.Header<Theme>) => header.metadata.slug });
// @ts-expect-error A JSON Schema is not a Standard Schema.
await node.readHeader('in', { metadataSchema: { type: 'object' } });

{
  await using opened = await node.openPackage('in', { key, signal: AbortSignal.timeout(1000) });
  await using inPage = await web.openPackage(file, { key, signal: AbortSignal.timeout(1000) });
  await using archive = await openArchive('in', { key, signal: AbortSignal.timeout(1000) });
  console.log(opened.size, inPage.size, archive.entries);
}
