// What the specs ask of a runtime. Arguments and results are JSON, with bytes in base64.

export const fromBase64 = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

function toBase64(...parts) {
  let text = '';
  for (const part of parts) for (const byte of part) text += String.fromCharCode(byte);
  return btoa(text);
}

function* cut(bytes) {
  for (let at = 0; at < bytes.length; at += 50_000) yield bytes.subarray(at, at + 50_000);
}

/** Sends bytes through a stream of `sealpack`. */
export async function throughTransform(stream, bytes, onData) {
  const ended = new Promise((resolve, reject) => stream.on('end', resolve).on('error', reject));
  let header;
  stream.on('header', (emitted) => (header = emitted)).on('data', onData);
  for (const piece of cut(bytes)) stream.write(piece);
  stream.end();
  await ended;
  return header;
}

/** Sends bytes through a stream of `sealpack/web`. */
export async function throughWebStream(stream, bytes, onData) {
  const source = new ReadableStream({
    start(controller) {
      for (const piece of cut(bytes)) controller.enqueue(piece);
      controller.close();
    },
  });
  const reader = source.pipeThrough(stream).getReader();
  for (let next; !(next = await reader.read()).done;) onData(next.value);
  return stream.header;
}

/** A custom recipient holds functions, so it travels as the mask that it wraps with. */
function withRecipient(options) {
  if (!options.key?.mask) return options;
  const mask = fromBase64(options.key.mask);
  const unwrap = (wrapped) => wrapped.map((byte, i) => byte ^ mask[i]);
  return { ...options, key: { ...options.key, unwrap } };
}

/** `through` is the function above that suits the entry point. */
export function operationsOf(sealpack, through) {
  function describe(error) {
    if (!(error instanceof sealpack.SealpackError)) throw error;
    return { code: error.code, offset: error.offset, message: error.message };
  }

  async function stream(transform, input) {
    const parts = [];
    const outcome = await through(transform, fromBase64(input), (part) => parts.push(part)).then(
      (header) => ({ header }),
      (error) => ({ error: describe(error) }),
    );
    return { ...outcome, data: toBase64(...parts) };
  }

  return {
    generateKeyPair: (type) => sealpack.generateKeyPair(type),
    encryptStream: (data, options) => stream(new sealpack.EncryptStream(options), data),
    decryptStream: (data, options) =>
      stream(new sealpack.DecryptStream(withRecipient(options)), data),

    async roundTrip(data, writing, reading) {
      const sealed = await sealpack.encrypt(fromBase64(data), writing);
      return toBase64((await sealpack.decrypt(sealed, reading)).data);
    },

    readHeader: (data, options) =>
      sealpack.readHeader(new Blob([fromBase64(data)]), options).then(
        (header) => ({ header }),
        (error) => ({ error: describe(error) }),
      ),

    async readRange(data, options, range) {
      const opened = await sealpack.openPackage(new Blob([fromBase64(data)]), options);
      const source = opened.createReadStream(range);
      const parts = [];
      // Safari cannot iterate a ReadableStream.
      if (source.pipeTo)
        await source.pipeTo(new WritableStream({ write: (p) => void parts.push(p) }));
      else for await (const part of source) parts.push(part);
      return toBase64(...parts);
    },
  };
}
