// The application's `metadataSchema`: running it, and saying why it fails.
import { fault } from '../errors.js';
import type { DecodedHeader } from '../format/header.js';
import { decodeMetadata } from '../format/metadata.js';
import type { Header, Metadata } from '../types.js';
import type { ReadingSettings, Schema } from './options.js';

/**
 * The type of `header.metadata`, for the signature of a public function that infers `M` from
 * `metadataSchema`. `ReturnType` and `Parameters` make `M` unknown, which must mean "no schema".
 *
 * The test on `Required<M>` always holds. It makes TypeScript compare two streams by their members
 * and not by `M`, so that `InstanceType<typeof DecryptStream>` is a `DecryptStream`.
 */
export type Parsed<M> = Required<M> extends unknown ? (unknown extends M ? Metadata : M) : never;

type Issues = NonNullable<Awaited<ReturnType<Schema<unknown>['validate']>>['issues']>;

const MAX_SHOWN_ISSUES = 5;
const MAX_SHOWN_PATH = 60;
const MAX_SHOWN_MESSAGE = 110;

/**
 * Gives the header with the schema's output as its metadata.
 *
 * @throws `REJECTED`, with the schema's issues as its `cause`.
 */
export async function applySchema<H extends Header<unknown>, M>(
  { schema, limits }: ReadingSettings<M>,
  header: H,
  { manifest }: DecodedHeader,
): Promise<Omit<H, 'metadata'> & Header<M>> {
  // Without a schema, `M` is `Metadata`.
  if (!schema) return header as H & Header<M>;
  // Decoded again, because the header's own is frozen and some schemas write to their input.
  const result = await schema.validate(decodeMetadata(manifest.metadata, limits));
  if (result.issues) throw fault('REJECTED', describe(result.issues), { cause: result.issues });
  return Object.freeze({ ...header, metadata: frozenCopy(result.value) });
}

/**
 * A schema's output may hold the application's own objects, such as a default, so it is not frozen
 * in place. Plain objects and arrays are copied; a Date or any other instance stays as it is.
 */
function frozenCopy<T>(root: T): T {
  const copies = new Map<unknown, object>();
  function copyOf(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (![Object.prototype, Array.prototype, null].includes(prototype)) return value;
    if (!copies.has(value)) {
      const copy = Array.isArray(value) ? value.slice() : { ...value };
      copies.set(value, Object.setPrototypeOf(copy, prototype) as object);
    }
    return copies.get(value);
  }
  const result = copyOf(root) as T;
  // The loop also reaches the copies that it adds.
  for (const copy of copies.values()) {
    for (const [name, child] of Object.entries(copy)) Reflect.set(copy, name, copyOf(child));
    Object.freeze(copy);
  }
  return result;
}

function describe(issues: Issues): string {
  // Not `slice` or `map`, which would construct a library's own subclass of Array.
  const parts = [...issues].slice(0, MAX_SHOWN_ISSUES).map(({ path = [], message }) => {
    const names = [...path].map((step) => String(typeof step === 'object' ? step.key : step));
    const field = shown(['metadata', ...names].join('.'), MAX_SHOWN_PATH);
    return `${field}: ${shown(message, MAX_SHOWN_MESSAGE)}`;
  });
  if (issues.length > parts.length) parts.push(`and ${issues.length - parts.length} more`);
  return `The receiver does not accept this package's metadata. ${parts.join('; ')}`.trimEnd();
}

/** A schema quotes a stranger's names and values, so keep them short, on one line and inert. */
function shown(text: string, maxLength: number): string {
  const start = text.length > maxLength ? `${text.slice(0, maxLength)}...` : text;
  return start.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, '\ufffd');
}
