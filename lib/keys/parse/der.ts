// Just enough DER to tell which kind of key this is, and to write one down for WebCrypto.
import { concat, toHex, toNumber, uint, type Bytes } from '../../util/bytes.js';
import { damagedKey } from '../key.js';

export const INTEGER = 0x02;
export const BIT_STRING = 0x03;
export const OCTET_STRING = 0x04;
export const NULL = 0x05;
export const OBJECT_ID = 0x06;
export const SEQUENCE = 0x30;
export const TAGGED_0 = 0xa0;
export const TAGGED_1 = 0xa1;

export interface Element {
  readonly tag: number;
  readonly content: Bytes;
  readonly whole: Bytes;
}

/** The element that `bytes` starts with. */
export function firstElement(bytes: Bytes): Element {
  const [tag, short] = bytes;
  if (tag === undefined || short === undefined) throw damagedKey();
  const start = short < 0x80 ? 2 : 2 + short - 0x80;
  const end = start + (short < 0x80 ? short : toNumber(bytes.subarray(2, start)));
  if (end > bytes.length) throw damagedKey();
  return { tag, content: bytes.subarray(start, end), whole: bytes.subarray(0, end) };
}

export function children(parent: Element): Element[] {
  const elements: Element[] = [];
  for (let rest = parent.content; rest.length > 0;) {
    const element = firstElement(rest);
    elements.push(element);
    rest = rest.subarray(element.whole.length);
  }
  return elements;
}

export function child(parent: Element, index: number): Element {
  const element = children(parent)[index];
  if (!element) throw damagedKey();
  return element;
}

/** Whether a sequence starts with elements that have these tags. */
export function hasShape(parent: Element, ...tags: number[]): boolean {
  const elements = parent.tag === SEQUENCE ? children(parent) : [];
  return tags.every((tag, index) => elements[index]?.tag === tag);
}

/** An object identifier's content in hex, which is enough to look it up. */
export function oid(element: Element): string {
  return toHex(element.content);
}

export function encode(tag: number, ...parts: Bytes[]): Bytes {
  const content = concat(parts);
  const width = content.length < 0x100 ? 1 : content.length < 0x10000 ? 2 : 3;
  const prefix = content.length < 0x80 ? [tag] : [tag, 0x80 + width];
  return concat([Uint8Array.from(prefix), uint(content.length, width), content]);
}

export function sequence(...elements: Bytes[]): Bytes {
  return encode(SEQUENCE, ...elements);
}

export function bitString(bytes: Bytes): Bytes {
  return encode(BIT_STRING, uint(0, 1), bytes);
}

/** The bytes of a bit string, after its count of unused bits. */
export function bitsOf({ tag, content }: Element): Bytes {
  if (tag !== BIT_STRING) throw damagedKey();
  return content.subarray(1);
}

/** The inverse of {@link oid}. */
export function objectId(hex: string): Bytes {
  return encode(
    OBJECT_ID,
    Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16)),
  );
}

/** Encodes a big-endian unsigned integer, however many zeros it starts with. */
export function integer(number: Bytes): Bytes {
  const digits = withoutZeros(number);
  const needsZero = (digits[0] ?? 0x80) >= 0x80;
  return encode(INTEGER, new Uint8Array(Number(needsZero)), digits);
}

/** A big-endian integer without its leading zero bytes. */
export function withoutZeros(number: Bytes): Bytes {
  const first = number.findIndex(Boolean);
  return number.subarray(first === -1 ? number.length : first);
}
