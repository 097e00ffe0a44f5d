// Node's `fetch` (undici) tees a request's body in case of a redirect, and the idle branch keeps
// every byte. From Node 26 it does not tee a body that is a stream. Before that, the standard way
// to avoid it is `redirect: 'error'`, which would hide where a handler's 303 leads; but there it
// calls the `tee()` of the Blob's own `stream()`, which can be replaced.
//
// Checked with undici 6 to 8. spec/web/upload-large.spec.ts fails if a body is kept after all.

/** How much of a body is read at a time. */
const PIECE_SIZE = 256 * 1024;

type OnSent = ((bytes: number) => void) | undefined;

/** Reads a Blob only as fast as it is taken. `onSent` hears how much has been. */
export function piecesOf(blob: Blob, onSent: OnSent): ReadableStream<Uint8Array> {
  let offset = 0;
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        if (offset > 0) onSent?.(offset);
        const piece = blob.slice(offset, offset + PIECE_SIZE);
        offset += piece.size;
        if (piece.size === 0) controller.close();
        else controller.enqueue(new Uint8Array(await piece.arrayBuffer()));
      },
    },
    { highWaterMark: 0 },
  );
}

/** The same bytes, in a Blob whose stream is teed by reading twice. Browsers call neither method. */
export function rereadable(blob: Blob, onSent: OnSent): Blob {
  const stream = (): ReadableStream<Uint8Array> =>
    Object.assign(piecesOf(blob, onSent), { tee: () => [stream(), stream()] });
  return Object.assign(blob.slice(), { stream });
}

/** Whether this is a Node whose `fetch` would keep even a {@link rereadable} Blob in memory. */
export function keepsBlobs(): boolean {
  const navigator = Reflect.get(globalThis, 'navigator') as Partial<Navigator> | undefined;
  if (!navigator?.userAgent?.startsWith('Node.js')) return false;
  const body = rereadable(new Blob([]), undefined);
  const copy = new Request('http://localhost', { method: 'POST', body }).clone();
  return !Object.hasOwn(copy.body ?? {}, 'tee');
}
