import type { Bytes } from './bytes.js';

/** A stream that takes each piece only when it is read. `ReadableStream.from` is not everywhere. */
export function streamOf(pieces: AsyncIterator<Bytes>): ReadableStream<Bytes> {
  return new ReadableStream<Bytes>(
    {
      async pull(controller) {
        const next = await pieces.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
    },
    { highWaterMark: 0 },
  );
}
