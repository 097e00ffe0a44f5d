import type { Backend } from '../crypto/backend.js';
import { concat, requireBytes, utf8, type Bytes } from '../format/bytes.js';
import type { DecryptedHeader, DecryptOptions, EncryptOptions } from '../types.js';
import { createReader } from './create-reader.js';
import { planSeal } from './header-writer.js';
import { drive, type Machine } from './machine.js';
import { openMachine } from './open.js';
import { sealMachine } from './seal.js';

export async function sealWhole(
  backend: Backend,
  plaintext: unknown,
  options: EncryptOptions,
): Promise<Bytes> {
  const input =
    typeof plaintext === 'string' ? utf8(plaintext) : requireBytes(plaintext, 'The plaintext');
  const plan = planSeal(options);
  const machine = sealMachine(backend, { ...plan, size: plan.size ?? input.length });
  return (await runWhole(machine, input)).data;
}

export async function openWhole(
  backend: Backend,
  sealed: unknown,
  options: DecryptOptions,
): Promise<{ header: DecryptedHeader; data: Bytes }> {
  const machine = openMachine(createReader(backend, options, 'key'));
  const { header, data } = await runWhole(machine, requireBytes(sealed, 'The package'));
  return { header: header as DecryptedHeader, data };
}

async function runWhole(machine: Machine, input: Bytes) {
  const { header, data, pieces } = await drive(machine, [input]);
  const parts = [data];
  for await (const piece of pieces) parts.push(piece.data);
  return { header, data: concat(parts) };
}
