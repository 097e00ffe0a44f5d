// The options that may stand before an OpenSSH key. Only the two times have an effect here.
import type { Validity } from '../key.js';

const VALUE = String.raw`="(?:\\.|[^"\\])*"`;
const SIGNER_OPTION = `cert-authority|(?:namespaces|valid-after|valid-before)${VALUE}`;
const LOGIN_OPTION =
  '(?:no-)?(?:(?:agent|port|x11)-forwarding|pty|user-rc|(?:touch|verify)-required)|restrict|' +
  `(?:command|environment|expiry-time|from|permitlisten|permitopen|principals|tunnel)${VALUE}`;
const listOf = (option: string) => `(?:${option})(?:,(?:${option}))*`;

/** A pattern for the options of allowed_signers. */
export const SIGNER_OPTIONS = listOf(SIGNER_OPTION);
/** A pattern for those of authorized_keys, and a signer's on a line that names nobody. */
export const OPTIONS = listOf(`${LOGIN_OPTION}|${SIGNER_OPTION}`);
/** An option's value, which may be any text, and so holds no mark. */
export const OPTION_VALUE = RegExp(`${VALUE}(?=[ ,])`, 'g');

const OPTION = RegExp(String.raw`([\w-]+)(${VALUE})?`, 'g');
const TIME = /^="(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(Z|UTC)?"$/i;

/** Reads a list that matches {@link OPTIONS}. Undefined if a time is wrong, or is given twice. */
export function readOptions(list: string): { validity: Validity; ignored: string[] } | undefined {
  const times = new Map<string, number>();
  const ignored: string[] = [];
  for (const [, written = '', value = ''] of list.matchAll(OPTION)) {
    const name = written.toLowerCase();
    if (name.startsWith('valid-')) times.set(name, times.has(name) ? NaN : timeOf(value));
    else if (name !== 'cert-authority') ignored.push(name);
  }
  if ([...times.values()].includes(NaN)) return undefined;
  const validity = { after: times.get('valid-after'), before: times.get('valid-before') };
  return { validity, ignored };
}

/** As in OpenSSH, a time with no "Z" is local, and a date alone means the start of that day. */
function timeOf(value: string): number {
  const [, year, month, day, hour = '00', minute = '00', second = '00', utc] =
    TIME.exec(value) ?? [];
  if (!year) return NaN;
  const [date, time] = [[year, month, day].join('-'), [hour, minute, second].join(':')];
  return Date.parse(`${date}T${time}${utc ? 'Z' : ''}`);
}
