// The least that a page can do with WebCrypto and 16 KiB chunks: no header, no mark of the end, no
// joining of the output, and no pause for the page.
const CHUNK = 16 * 1024;
const TAG = 16;
const AT_ONCE = 32;

function chunks(method, key, length) {
  const batch = new Uint8Array(AT_ONCE * length);
  let [filled, index] = [0, 0];

  async function flush(controller) {
    const calls = [];
    for (let at = 0; at < filled; at += length) {
      const iv = new Uint32Array([index++, 0, 0]);
      const chunk = batch.subarray(at, Math.min(at + length, filled));
      calls.push(crypto.subtle[method]({ name: 'AES-GCM', iv }, key, chunk));
    }
    filled = 0;
    for (const result of await Promise.all(calls)) controller.enqueue(new Uint8Array(result));
  }

  async function transform(bytes, controller) {
    for (let rest = bytes; rest.length > 0;) {
      const part = rest.subarray(0, batch.length - filled);
      batch.set(part, filled);
      filled += part.length;
      rest = rest.subarray(part.length);
      if (filled === batch.length) await flush(controller);
    }
  }

  return new TransformStream({ transform, flush });
}

export async function prepare() {
  const uses = ['encrypt', 'decrypt'];
  const key = await crypto.subtle.generateKey({ name: 'AES-GCM', length: 256 }, false, uses);
  return {
    encrypt: (source) => [source.pipeThrough(chunks('encrypt', key, CHUNK))],
    decrypt: (source) => [source.pipeThrough(chunks('decrypt', key, CHUNK + TAG))],
  };
}
