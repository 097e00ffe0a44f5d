/** Less than this is not worth a write of its own. */
const LEAST_PIECE = 128 * 1024;

/** Joins small pieces. Each one that it gives is the taker's to keep, if those that it takes are. */
export async function* joined(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let held: Uint8Array[] = [];
  let length = 0;
  for await (const piece of pieces) {
    held.push(piece);
    length += piece.length;
    if (length < LEAST_PIECE) continue;
    yield held.length === 1 && Buffer.isBuffer(piece) ? piece : Buffer.concat(held);
    [held, length] = [[], 0];
  }
  if (length > 0) yield Buffer.concat(held);
}
