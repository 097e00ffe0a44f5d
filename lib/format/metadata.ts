import type { Metadata } from '../types.js';
import { isRecord, kindOf } from '../util/arguments.js';
import { EMPTY, utf8, type Bytes } from '../util/bytes.js';
import { malformed } from './fields.js';
import { checkLimit, type AllLimits } from './limits.js';

const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const [QUOTE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = utf8('"\\[]{}');

/** Throws a TypeError for a value that JSON would silently turn into another. */
export function encodeMetadata(metadata: unknown, option: string): Bytes {
  if (metadata === undefined) return EMPTY;
  const text = JSON.stringify(metadata, function (this: object, name, value: unknown) {
    // `toJSON` has already turned an invalid Date into null.
    const isInvalidDate = value === null && kindOf(Reflect.get(this, name)) === 'Date';
    if (isInvalidDate || isLostInJson(value)) {
      const part = name === '' ? 'it' : JSON.stringify(name);
      throw new TypeError(`"${option}" must be JSON, which ${part} is not.`);
    }
    return value;
  });
  if (!text.startsWith('{')) throw new TypeError(`"${option}" must be an object.`);
  return text === '{}' ? EMPTY : utf8(text);
}

function isLostInJson(value: unknown): boolean {
  const kind = kindOf(value);
  if (kind === 'Number') return !Number.isFinite(Number(value));
  if (['function', 'symbol', 'bigint'].includes(typeof value)) return true;
  if (!isRecord(value) || kind === 'Boolean') return false;
  if (Symbol.iterator in value || ['Error', 'Promise', 'RegExp'].includes(kind)) return true;
  // A Blob, an ArrayBuffer and their like keep their content where JSON does not look.
  return kind !== 'Object' && Object.keys(value).length === 0;
}

/** Not frozen yet: that costs several times the parsing. */
export function decodeMetadata(json: Bytes, limits: AllLimits): Metadata {
  if (json.length === 0) return {};
  checkDepth(json, limits);
  let metadata: unknown;
  try {
    metadata = JSON.parse(decoder.decode(json));
  } catch {
    // No `cause`: the parser's message quotes the text, which may be private.
    throw malformed('its metadata is not JSON in UTF-8');
  }
  if (!isRecord(metadata)) throw malformed('its metadata is not a JSON object');
  return metadata as Metadata;
}

/** Counts brackets, so that no parser sees text that is too deep. */
export function checkDepth(json: Bytes, limits: AllLimits): void {
  let depth = 0;
  let deepest = 0;
  let inString = false;
  for (let i = 0; i < json.length; i++) {
    const byte = json[i];
    if (byte === QUOTE) inString = !inString;
    else if (inString) i += byte === BACKSLASH ? 1 : 0;
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) deepest = Math.max(deepest, ++depth);
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) depth--;
  }
  checkLimit(limits, 'maxMetadataDepth', deepest);
}

/** A loop, not recursion: a reader may allow any depth. */
export function deepFreeze<T extends object>(root: T): T {
  const pending: object[] = [root];
  for (const value of pending) {
    for (const child of Object.values(Object.freeze(value)) as unknown[]) {
      if (typeof child === 'object' && child !== null) pending.push(child);
    }
  }
  return root;
}
