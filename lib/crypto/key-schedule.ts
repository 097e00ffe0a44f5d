import { EMPTY, type Bytes } from '../util/bytes.js';
import { TAG_LENGTH } from '../format/lengths.js';
import type { Aead, Backend } from './backend.js';
import { deriveChunkKeys, type ChunkKeys } from './cobblestone.js';
import { label } from './labels.js';

export const FILE_KEY_LENGTH = 32;

// Safe because the private-metadata key encrypts one message, ever.
const ZERO_NONCE = new Uint8Array(12);

/** Everything that follows from a package's file key. */
export class KeySchedule {
  readonly #backend: Backend;
  readonly fileKey: Bytes;

  constructor(backend: Backend, fileKey: Bytes) {
    this.#backend = backend;
    this.fileKey = fileKey;
  }

  async mac(macInput: Bytes): Promise<Bytes> {
    return this.#backend.hmac('SHA-256', await this.#derive('mac'), macInput);
  }

  async chunkKeys(salt: Bytes, context: Bytes): Promise<ChunkKeys> {
    return deriveChunkKeys(this.#backend, await this.#derive('body'), salt, context);
  }

  async sealMetadata(json: Bytes): Promise<Bytes> {
    if (json.length === 0) return EMPTY;
    const sealed = new Uint8Array(json.length + TAG_LENGTH);
    await (await this.#metadataCipher()).seal(ZERO_NONCE, json, sealed);
    return sealed;
  }

  /** Undefined if the tag fails. */
  async openMetadata(sealed: Bytes): Promise<Bytes | undefined> {
    if (sealed.length === 0) return EMPTY;
    const json = new Uint8Array(sealed.length - TAG_LENGTH);
    const holds = await (await this.#metadataCipher()).open(ZERO_NONCE, sealed, json);
    return holds ? json : undefined;
  }

  async #metadataCipher(): Promise<Aead> {
    return this.#backend.aead(await this.#derive('private-metadata'));
  }

  async #derive(purpose: string): Promise<Bytes> {
    return this.#backend.hkdf(this.fileKey, label(purpose));
  }
}
