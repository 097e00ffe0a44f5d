// What can be known to be wrong with a file, with no secret, before any of it is sent.
import { Body } from '../core/body.js';
import { checkHeader } from '../core/header-checks.js';
import { readingSettings } from '../core/options.js';
import { readFromStart, readRange, toSource } from '../core/ranges.js';
import { webBackend } from '../crypto/web-backend.js';
import type { Header, ReadOptions, RunOptions } from '../types.js';
import { isRecord } from '../util/arguments.js';
import { checkFile } from '../web/read-header.js';

/**
 * Checks a file's header and length, and the end of a signed package.
 *
 * @throws A header error (see `ErrorCode`), `SIZE_MISMATCH` or `BODY_TAMPERED`.
 */
export async function checkLocally<M>(
  file: Blob,
  options: ReadOptions<Header<M>> & RunOptions,
): Promise<Header<M>> {
  const header = await checkFile(file, options, { signal: options.signal });
  if (header.signer) {
    await verifyLastSegment(file, options).catch((error: unknown) => {
      // An old browser that lacks Ed25519 leaves this check to the gate.
      if (!isRecord(error) || error.name !== 'NotSupportedError') throw error;
    });
  }
  return header;
}

/** Where no size is declared, only this signature shows that a download was not cut short. */
async function verifyLastSegment(
  file: Blob,
  { flag, limits }: Pick<ReadOptions, 'flag' | 'limits'>,
): Promise<void> {
  const source = toSource(file);
  const rules = readingSettings({ flag, limits });
  const checked = await checkHeader(webBackend, readFromStart(source), rules, undefined, {
    packageLength: file.size,
  });
  const { header, fields, context } = checked;
  const task = { mode: 'verify', context, oneTimeKey: fields.manifest.sender?.oneTimeKey } as const;
  const body = new Body(webBackend, task, header, rules.limits);

  const firstUnit = Math.floor((file.size - body.inputStart) / body.inputUnit);
  const start = body.inputStart + firstUnit * body.inputUnit;
  const input = await readRange(source, start, file.size - start);
  const { error } = await body.process({ firstUnit, last: true, input });
  if (error) throw error;
}
