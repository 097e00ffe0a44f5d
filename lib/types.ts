// The public types that every entry point shares. They compile with Node's types alone, and with
// the DOM library alone.

// Not exported: all that this file exports is public.
type OneOrMany<T> = T | readonly T[];

/** Whatever JSON can hold. */
export type JsonValue = string | number | boolean | null | readonly JsonValue[] | Metadata;

/** A JSON object of the application's own. No name in it means anything to sealpack. */
export interface Metadata {
  readonly [name: string]: JsonValue | undefined;
}

/**
 * What a package says about itself. `M` comes from `metadataSchema`. Frozen at every depth, except
 * for instances that a schema gives, such as a `Date`.
 */
export interface Header<M = Metadata> {
  /**
   * 43 base64url characters that name this package. A rekey keeps them. It is as trustworthy as
   * the metadata: see `authenticated`.
   */
  readonly id: string;
  readonly flag: string;
  readonly formatVersion: number;
  /** Anyone can read it. Until `authenticated` is true, anyone could have written it. */
  readonly metadata: M;
  /** The plaintext's length, if the sender declared it. */
  readonly size: number | undefined;
  /** The exact length of the whole package, if `size` is declared. */
  readonly packageSize: number | undefined;
  readonly headerLength: number;
  readonly recipients: readonly { readonly type: string; readonly keyId: string }[];
  /** The signature is valid; `trusted` says whether the key is one of `signedBy`. */
  readonly signer: { readonly keyId: string; readonly trusted: boolean } | undefined;
  /** Whether the MAC or a trusted signature has vouched for the metadata. */
  readonly authenticated: boolean;
  /** Present where the reader holds the key. */
  readonly privateMetadata?: Metadata;
}

/** A header that was verified with a recipient's key. */
export interface DecryptedHeader<M = Metadata> extends Header<M> {
  readonly privateMetadata: Metadata;
}

/** How far some work has come. */
export interface Progress {
  /** Plaintext bytes dealt with so far. */
  readonly bytes: number;
  /** The declared size, if there is one. */
  readonly total: number | undefined;
}

/** What a reader will spend on one package. Beyond these it fails with `LIMIT_EXCEEDED`. */
export interface Limits {
  /** In bytes, preamble included. Default 256 KiB. */
  maxHeaderSize?: number | undefined;
  /** Default 64. */
  maxRecipients?: number | undefined;
  /** Objects and arrays open at once. Default 32. */
  maxMetadataDepth?: number | undefined;
  /** Each step doubles the time and memory that a passphrase takes. Default 18 (256 MiB). */
  maxScryptLogN?: number | undefined;
  /** Plaintext bytes. No default. */
  maxSize?: number | undefined;
}

/** The kinds of key. `ed25519` only signs; `rsa` and `p256` can also sign. */
export type KeyType = 'rsa' | 'x25519' | 'p256' | 'mlkem768x25519' | 'aes-kw' | 'ed25519';

/** A key that `loadKey()` has read. Pass it on, and no package pays for reading it again. */
export interface Key {
  readonly type: KeyType;
  /** Its thumbprint, as in `header.signer`. */
  readonly keyId: string;
  /**
   * Its id in `header.recipients`. That is `keyId`, but for an OpenSSH Ed25519 key, which receives
   * as an X25519 key. Undefined for a key that only signs.
   */
  readonly recipientId?: string | undefined;
  /** Whether it can decrypt or sign. */
  readonly isPrivate: boolean;
}

/** For reading or making a key. */
export interface KeyOptions {
  /** What the private key is encrypted with. */
  passphrase?: string | undefined;
}

interface JwkLike {
  readonly kty?: string | undefined;
}

interface KeyObjectLike {
  readonly type: string;
  readonly export: unknown;
}

interface CryptoKeyLike {
  readonly type: string;
  readonly extractable: boolean;
  readonly algorithm: { readonly name: string };
}

/**
 * A key file as text or bytes (PEM, DER, JWK, OpenSSH or .NET's XML), a JWK object, a `KeyObject`,
 * a `CryptoKey` or a pair of them.
 */
export type KeyInput =
  | string
  | Uint8Array
  | ArrayBuffer
  | Key
  | JwkLike
  | KeyObjectLike
  | CryptoKeyLike
  | { readonly publicKey: CryptoKeyLike; readonly privateKey: CryptoKeyLike };

/** The second argument of a custom `wrap`, `unwrap` or `sign`. */
interface CustomCall {
  /** Aborts when the stream is destroyed, or the caller's own signal aborts. */
  readonly signal: AbortSignal;
}

/** A recipient whose key stays in a KMS or an HSM. */
export interface CustomRecipient {
  readonly type: string;
  readonly keyId: string;
  /**
   * @param fileKey - The 32 bytes to encrypt.
   * @returns At most 65,535 bytes. An error of its own fails the call that sealed.
   */
  wrap(fileKey: Uint8Array, call: CustomCall): Uint8Array | Promise<Uint8Array>;
}

/** The receiving side of a {@link CustomRecipient}. */
export interface CustomKey {
  readonly type: string;
  readonly keyId: string;
  /**
   * @param wrapped - What `wrap` gave, or a stranger's bytes in its place.
   * @returns The file key, or `undefined` where `wrapped` does not decrypt.
   * @throws Only for a fault of its own, such as a KMS that does not answer.
   */
  unwrap(
    wrapped: Uint8Array,
    call: CustomCall,
  ): Uint8Array | undefined | Promise<Uint8Array | undefined>;
}

/** A sender whose key stays in a KMS or an HSM. `sign` is called once for each package. */
export interface CustomSigner {
  readonly publicKey: KeyInput;
  /**
   * @param message - The bytes to sign, not yet hashed.
   * @returns Ed25519, ECDSA with SHA-256 (DER or `r ‖ s`), or RSA-PSS with SHA-256 and a 32-byte salt.
   */
  sign(
    message: Uint8Array,
    call: CustomCall,
  ): Uint8Array | ArrayBuffer | Promise<Uint8Array | ArrayBuffer>;
}

/** The second argument of `validate`, and of a `key` or `signedBy` function. */
interface ReaderCall<C> {
  /** What the gate's caller gave as `context`. Undefined outside a gate. */
  readonly context: C;
  /** Aborts when nobody waits for the answer any more. */
  readonly signal: AbortSignal;
}

/** A function that a reader calls. The second signature lets a program call it with one argument. */
interface ReaderCallback<Subject, Result, C> {
  (subject: Subject, call: ReaderCall<C>): Result;
  (subject: Subject, ...none: never[]): Result;
}

type Found<T> = OneOrMany<T> | undefined | Promise<OneOrMany<T> | undefined>;

/** With no `C` it has one parameter, so that it also fits a call such as `ids.map(resolver)`. */
type Resolver<Subject, Result, C> = [C] extends [never]
  ? (subject: Subject) => Result
  : ReaderCallback<Subject, Result, C>;

/**
 * Finds the key for a header that neither the MAC nor `metadataSchema` has vouched for yet. To use
 * the second argument, give the type of its `context`, or `unknown`.
 */
export type KeyResolver<C = never> = Resolver<Header, Found<KeyInput | CustomKey>, C>;

/** A sender's public key, or a list of them: a JWK set, or a file such as `authorized_keys`. */
export type SenderKeys = KeyInput | { readonly keys: readonly JwkLike[] };

/**
 * Finds the sender's key by its id, which is a stranger's choice of 43 base64url characters. `C` is
 * as in {@link KeyResolver}.
 */
export type SenderResolver<C = never> = Resolver<string, Found<SenderKeys>, C>;

type Senders<C> = OneOrMany<SenderKeys> | ReaderCallback<string, Found<SenderKeys>, C>;

/** What a reader uses of a Standard Schema (standardschema.dev) whose output is `M`. */
interface StandardSchema<M> {
  readonly '~standard': {
    readonly version: 1;
    readonly validate: (value: unknown) => SchemaResult<M> | Promise<SchemaResult<M>>;
  };
}

type SchemaResult<M> =
  { readonly value: M; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** What a sender puts in a package. A call copies these at once, keys and all. */
export interface EncryptOptions {
  /** Who can open the package. Give this or `passphrase`. */
  to?: OneOrMany<KeyInput | CustomRecipient> | undefined;
  passphrase?: string | undefined;
  /** The application's type tag: 1 to 8 printable ASCII characters. Default `SEALPACK`. */
  flag?: string | undefined;
  /** A JSON object that anyone can read. `NaN`, a `Map` and their like are a TypeError. */
  metadata?: object | undefined;
  /** A JSON object that only recipients can read. */
  privateMetadata?: object | undefined;
  /** The plaintext's exact length. It lets readers refuse a large package at its header. */
  size?: number | undefined;
  /** The sender's private key. Without it, anyone could have made the package. */
  signWith?: KeyInput | CustomSigner | undefined;
}

/** What a reader demands of a package. `C` is the type of a gate's `context`. */
export interface ReadOptions<H extends Header<unknown> = Header, C = unknown> {
  /** The flags to accept. Default: any. */
  flag?: OneOrMany<string> | undefined;
  /**
   * Demands a signature by one of these keys, matched by thumbprint and never by `kid`. `'anyone'`
   * says on purpose that none is needed.
   */
  signedBy?: Senders<C> | undefined;
  /**
   * Keys, lists or key ids whose signatures are refused, whatever `signedBy` says. It may be empty.
   * A function is asked for each signed package.
   */
  revokedSigners?: Senders<C> | undefined;
  /**
   * A Standard Schema, such as one of Zod, Valibot or ArkType. It runs after every built-in check,
   * and its output becomes `header.metadata`. A failure is `REJECTED`, and names the fields.
   */
  metadataSchema?: StandardSchema<H['metadata']> | undefined;
  /**
   * Has the last word. It refuses by throwing, or by returning `false` or a result that has
   * `success: false` or `issues`.
   */
  validate?: ReaderCallback<NoInfer<H>, unknown, C> | undefined;
  limits?: Limits | undefined;
}

interface SecretOptions<C> {
  /** The receiver's private keys. Give this or `passphrase`. */
  key?:
    | OneOrMany<KeyInput | CustomKey>
    | ReaderCallback<Header, Found<KeyInput | CustomKey>, C>
    | undefined;
  passphrase?: string | undefined;
}

/** For a reader that needs a key. */
export interface DecryptOptions<M = Metadata, C = unknown>
  extends ReadOptions<DecryptedHeader<M>, C>, SecretOptions<C> {}

/** For a reader that can do without a key. */
export interface ReadHeaderOptions<M = Metadata, C = unknown>
  extends ReadOptions<Header<M>, C>, SecretOptions<C> {}

/** For a reader that gives the package new recipients. */
export interface RekeyOptions<M = Metadata> extends DecryptOptions<M> {
  /** The new recipients, in place of all the old ones. Give this or `newPassphrase`. */
  to?: EncryptOptions['to'];
  newPassphrase?: string | undefined;
  /** Keeps the old recipients, so that `to` adds to them. */
  keepRecipients?: boolean | undefined;
  /** Keys, key ids or entries of `header.recipients` to take out. The other recipients stay. */
  removeRecipients?: OneOrMany<KeyInput | Header['recipients'][number]> | undefined;
}

/** Anything that can be read at an offset, such as an object in S3. */
export interface RandomAccessSource {
  readonly size: number;
  /** @returns Exactly `length` bytes, from `offset` on. */
  read(offset: number, length: number): Uint8Array | Promise<Uint8Array>;
}

/** Plaintext offsets. `end` is inclusive, as in `fs.createReadStream` and HTTP ranges. */
export interface ByteRange {
  start?: number | undefined;
  end?: number | undefined;
}

/** For work that takes a while and has no events. */
export interface RunOptions {
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}
