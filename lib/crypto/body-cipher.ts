import type { Bytes } from '../util/bytes.js';
import {
  CHUNK_LENGTH,
  layoutOf,
  SEALED_CHUNK_LENGTH,
  SEGMENT_CHUNKS,
  SEGMENT_SIGNATURE_LENGTH,
} from '../format/lengths.js';
import type { Eventually } from '../util/async.js';
import type { Backend } from './backend.js';
import { chunkNonce } from './cobblestone.js';
import type { BodyTask, Job } from './pool.js';
import { importOneTimeKey, segmentMessage } from './signatures.js';

/** Resolves to the position in the run of the first unit that fails its check, or to -1. */
export type BodyCipher = (run: Job) => Promise<number>;

/** Turns one chunk or unit into its output, and says whether it passed its check. */
type Step = (index: number, last: boolean, input: Bytes, output: Bytes) => Eventually<boolean>;

/** The one routine behind streams, files, workers and random access. */
export async function createBodyCipher(backend: Backend, task: BodyTask): Promise<BodyCipher> {
  const chunk = await chunkStep(backend, task);
  const key =
    task.mode === 'seal'
      ? task.oneTimeKey
      : task.oneTimeKey && (await importOneTimeKey(task.oneTimeKey));
  const unit = key ? segmentStep(backend, task, key, chunk) : chunk;
  const { plainUnit, sealedUnit } = layoutOf(task.oneTimeKey !== undefined);
  const [inputUnit, outputUnit] = inputAndOutput(task, plainUnit, sealedUnit);
  return (run) => applyToEach(unit, inputUnit, outputUnit, run);
}

/** Of a plain and a sealed length: the one that a task reads, and the one that it writes. */
export function inputAndOutput(task: BodyTask, plain: number, sealed: number): [number, number] {
  return [task.mode === 'seal' ? plain : sealed, task.mode === 'open' ? plain : sealed];
}

// All steps start at once, which keeps WebCrypto busy. Each has its own place in the output.
async function applyToEach(step: Step, inputLength: number, outputLength: number, run: Job) {
  const count = Math.floor(run.input.length / inputLength) + Number(run.last);
  const checks: Eventually<boolean>[] = [];
  for (let i = 0; i < count; i++) {
    const input = run.input.subarray(i * inputLength, (i + 1) * inputLength);
    const output = run.output.subarray(i * outputLength, (i + 1) * outputLength);
    checks.push(step(run.firstUnit + i, run.last && i === count - 1, input, output));
  }
  // Node's steps are done by now, and a promise for each would slow them.
  if (checks.every((check) => check === true)) return -1;
  return (await Promise.all(checks.map((check) => Promise.resolve(check)))).indexOf(false);
}

async function chunkStep(backend: Backend, task: BodyTask): Promise<Step> {
  if (task.mode === 'verify') {
    return (_index, _last, input, output) => {
      backend.copy(input, output);
      return true;
    };
  }
  const { key, baseNonce } = task.chunkKeys;
  const aead = await backend.aead(key);
  return (index, _last, input, output) =>
    aead[task.mode](chunkNonce(baseNonce, index), input, output);
}

function segmentStep(backend: Backend, task: BodyTask, key: CryptoKey, chunk: Step): Step {
  const [inputChunk, outputChunk] = inputAndOutput(task, CHUNK_LENGTH, SEALED_CHUNK_LENGTH);
  const eachChunk: Step = async (index, last, input, output) => {
    const run = { firstUnit: index * SEGMENT_CHUNKS, last, input, output };
    return (await applyToEach(chunk, inputChunk, outputChunk, run)) === -1;
  };
  const message = async (index: number, last: boolean, chunks: Bytes) =>
    segmentMessage(task.context, index, last, await backend.sha256(chunks));

  if (task.mode === 'seal') {
    return async (index, last, input, output) => {
      const chunks = output.subarray(0, -SEGMENT_SIGNATURE_LENGTH);
      await eachChunk(index, last, input, chunks);
      const signed = await message(index, last, chunks);
      output.set(new Uint8Array(await crypto.subtle.sign('Ed25519', key, signed)), chunks.length);
      return true;
    };
  }

  return async (index, last, input, output) => {
    const chunks = input.subarray(0, -SEGMENT_SIGNATURE_LENGTH);
    // A copy, because WebCrypto refuses the memory that workers share.
    const signature = new Uint8Array(input.subarray(chunks.length));
    const signed = await message(index, last, chunks);
    // The signature comes first: a co-recipient can forge tags.
    if (!(await crypto.subtle.verify('Ed25519', key, signature, signed))) return false;
    if (task.mode === 'verify') output.set(signature, chunks.length);
    return eachChunk(index, last, chunks, output);
  };
}
