// Only compiled, never run: what was written before readers had type parameters.
import {
  decrypt,
  DecryptStream,
  HeaderParserStream,
  openPackage,
  readHeader,
  type DecryptedHeader,
  type DecryptOptions,
  type Header,
  type KeyResolver,
  type Metadata,
  type OpenPackage,
  type ReadOptions,
  type SenderResolver,
} from 'sealpack';
import * as web from 'sealpack/web';
import { exactly } from './exactly.mjs';

declare const key: string;
declare const bytes: Uint8Array;
const isMetadata = exactly<Metadata>();

// With no schema, metadata is JSON, however a callback describes it.
isMetadata((await decrypt(bytes, { key })).header.metadata);
isMetadata((await readHeader('in')).metadata);
isMetadata((await readHeader('in', { validate: (_: { metadata: object }) => true })).metadata);
const [{ metadata }] = await Promise.all([web.readHeader(bytes)]);
isMetadata(metadata);
new HeaderParserStream().on('header', (header) => isMetadata(header.metadata));

// Types that are derived from a function or a class.
declare const result: Awaited<ReturnType<typeof decrypt>>;
declare const uploaded: Awaited<ReturnType<typeof web.upload>>;
declare const opened: Awaited<ReturnType<typeof openPackage>>;
declare const parameter: Parameters<typeof decrypt>[1];
declare const instance: InstanceType<typeof DecryptStream>;
declare const pair: InstanceType<typeof web.DecryptStream>;
exactly<DecryptedHeader>()(result.header);
exactly<Header>()(uploaded.header);
exactly<OpenPackage>()(opened);
exactly<DecryptOptions>()(parameter);
instance.on('header', (header) => exactly<DecryptedHeader>()(header));
exactly<DecryptedHeader>()(await pair.header);
export const derived: ConstructorParameters<typeof DecryptStream>[0] = {
  key,
  validate: (header) => isMetadata(header.metadata),
};
declare const stream: unknown;
if (stream instanceof DecryptStream) stream.on('header', (header) => isMetadata(header.metadata));

// Callbacks that a program calls itself, with one argument.
declare const base: ReadOptions<DecryptedHeader>;
declare const findKey: KeyResolver;
declare const findSender: SenderResolver;
await decrypt(bytes, {
  ...base,
  key: (header) => findKey(header),
  signedBy: (keyId) => findSender(keyId),
  validate: (header) => base.validate?.(header),
});
export const plain: (header: Header) => unknown = findKey;

// Types that a program extends, and options with its own fields.
interface ThemeHeader extends Header {
  readonly metadata: { readonly slug: string };
}
export const narrow: ReadOptions<ThemeHeader> = {
  validate: ({ metadata }) => metadata.slug !== '',
};
interface Settings extends DecryptOptions {
  tenant: number;
}
declare const settings: Settings;
class Decryptor extends DecryptStream {}
new Decryptor(settings).on('header', (header) => isMetadata(header.privateMetadata));
isMetadata((await decrypt(bytes, settings)).header.metadata);

// Resolvers as the callbacks of an array, which passes an index too.
declare const ids: string[];
declare const headers: Header[];
await Promise.all([...ids.map(findSender), ...headers.map(findKey)]);
exactly<[string]>()([''] as Parameters<SenderResolver>);
export const resolvers: DecryptOptions = { key: findKey, signedBy: findSender };
export const sender: SenderResolver =
  typeof base.signedBy === 'function' ? base.signedBy : findSender;

// A class's name and its derived instance type stand for each other.
export const named: [DecryptStream, web.DecryptStream] = [instance, pair];
export const instances: [typeof instance, typeof pair] = named;
declare const parser: InstanceType<typeof HeaderParserStream>;
export const parsers: HeaderParserStream[] = [parser, instance];
export const decryptors: DecryptStream[] = [parser];
