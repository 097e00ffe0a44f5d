import type { Backend } from '../crypto/backend.js';
import { contextOf } from '../crypto/key-schedule.js';
import { headerMessage, verifySender } from '../crypto/signatures.js';
import { fault } from '../errors.js';
import type { Bytes } from '../format/bytes.js';
import { decodeHeader, type DecodedHeader } from '../format/header.js';
import { decodeMetadata } from '../format/metadata.js';
import type { Rules } from '../format/preamble.js';
import { thumbprint } from '../keys/thumbprint.js';
import { lazy } from '../lazy.js';
import type { Header, ReadOptions } from '../types.js';
import { describe } from './describe.js';
import type { Keyring, loadKeyring, Unlocked } from './keyring.js';
import { checkPackageLength } from './lengths.js';
import {
  optionalFunction,
  requireFlag,
  requireKeys,
  requireList,
  requireOptions,
  requireSecret,
  resolveLimits,
  type Secret,
} from './options.js';

/** A header that has passed every check. */
export interface Accepted {
  readonly header: Header;
  readonly fields: DecodedHeader;
  readonly context: Bytes;
  /** Present where the reader holds a key. */
  readonly unlocked: Unlocked | undefined;
}

/** One receiver's checks on a header. It keeps no state of a package, so it can serve many. */
export class HeaderReader {
  readonly backend: Backend;
  readonly rules: Rules;
  /** Reads the keys, once. Call it early to learn of a bad key before any package arrives. */
  readonly loadKeys: () => Promise<Keyring | undefined>;
  readonly #validate: ReadOptions['validate'];

  /** `load` is passed in, so that a page that only looks at headers can do without the key code. */
  constructor(
    backend: Backend,
    options: ReadOptions<never> & Secret,
    use: 'key' | 'no key',
    load: typeof loadKeyring,
  ) {
    requireOptions(options);
    const { flag, limits, validate } = options;
    this.backend = backend;
    this.rules = {
      flags: flag === undefined ? undefined : requireList(flag, 'flag').map(requireFlag),
      limits: resolveLimits(limits),
    };
    this.#validate = optionalFunction(validate as ReadOptions['validate'], 'validate');

    const secret = use === 'key' ? requireSecret(options) : undefined;
    const senders =
      options.signedBy === undefined ? undefined : requireKeys(options.signedBy, 'signedBy');
    this.loadKeys = lazy(async () => {
      if (secret === undefined && senders === undefined) return undefined;
      return load(backend, secret, senders);
    });
  }

  /** Checks a whole header, cheapest check first. Pass the package's length where it is known. */
  async accept(bytes: Bytes, packageLength?: number): Promise<Accepted> {
    const { limits } = this.rules;
    const keyring = await this.loadKeys();
    const fields = decodeHeader(bytes, this.rules);
    const metadata = decodeMetadata(fields.manifest.metadata, limits);
    const context = await contextOf(this.backend, fields.flag, fields.rawManifest);
    const signer = await this.#checkSender(fields, context, keyring?.trusted);

    const findings = { headerLength: bytes.length, metadata, signer };
    let header = describe(fields, { ...findings, authenticated: signer?.trusted ?? false });
    if (packageLength !== undefined) checkPackageLength(header, packageLength, limits);

    const unlocked = await keyring?.unlock?.(header, fields, context);
    if (unlocked) {
      const privateMetadata = decodeMetadata(unlocked.privateMetadata, limits);
      header = describe(fields, { ...findings, authenticated: true, privateMetadata });
    }

    if ((await this.#validate?.call(undefined, header)) === false) {
      throw fault(
        'REJECTED',
        'The receiver does not accept this package. Ask which ones it takes.',
      );
    }
    return { header, fields, context, unlocked };
  }

  async #checkSender(
    { manifest: { sender }, salt, commitment, signature }: DecodedHeader,
    context: Bytes,
    trustedIds: readonly string[] | undefined,
  ): Promise<Header['signer']> {
    const remedy = 'Get the package from a sender that this receiver trusts.';
    if (!sender) {
      if (trustedIds) throw fault('UNTRUSTED_SIGNER', `This package is not signed. ${remedy}`);
      return undefined;
    }

    const keyId = await thumbprint(this.backend, sender.jwk);
    if (trustedIds && !trustedIds.includes(keyId)) {
      throw fault(
        'UNTRUSTED_SIGNER',
        `This package is signed by an unknown key, ${keyId}. ${remedy}`,
      );
    }
    if (!(await verifySender(sender.jwk, signature, headerMessage(context, salt, commitment)))) {
      throw fault(
        'HEADER_TAMPERED',
        "The sender's signature fails: the header was changed or forged. Get a new copy.",
      );
    }
    return { keyId, trusted: trustedIds !== undefined };
  }
}
