// Writes Deflate64 with the fixed codes of RFC 1951, section 3.2.6. It differs from Deflate in two
// things: length code 285 has 16 extra bits, and distance codes 30 and 31 reach back 64 KiB.

/** A step is text, bytes, or a match `[length, distance]`. */
export function deflate64(steps) {
  const packed = [];
  let bits = 0;
  const bit = (value) => (packed[bits >> 3] = (packed[bits >> 3] ?? 0) | (value << (bits++ & 7)));
  function number(value, width) {
    for (let place = 0; place < width; place++) bit((value >> place) & 1);
  }
  function code(value, width) {
    for (let place = width - 1; place >= 0; place--) bit((value >> place) & 1);
  }

  function match(length, distance) {
    code(0xc0 + 285 - 280, 8);
    number(length - 3, 16);
    const extraBits = Math.max(0, 30 - Math.clz32(distance - 1));
    code(2 * extraBits + ((distance - 1) >> extraBits), 5);
    number(distance - 1, extraBits);
  }
  function literal(byte) {
    if (byte < 144) code(0x30 + byte, 8);
    else code(0x190 + byte - 144, 9);
  }

  number(0b011, 3); // The last block, with fixed codes.
  for (const step of steps) {
    if (Array.isArray(step)) match(...step);
    else for (const byte of Buffer.from(step)) literal(byte);
  }
  code(0, 7);
  return Buffer.from(packed);
}

/** What those steps stand for. */
export function dataOf(steps) {
  const data = [];
  for (const step of steps) {
    if (!Array.isArray(step)) for (const byte of Buffer.from(step)) data.push(byte);
    else for (let copied = 0; copied < step[0]; copied++) data.push(data.at(-step[1]));
  }
  return Buffer.from(data);
}
