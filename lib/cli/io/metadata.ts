import { utf8 } from '../../util/bytes.js';
import { DEFAULT_LIMITS } from '../../format/limits.js';
import { checkDepth } from '../../format/metadata.js';
import { isRecord } from '../../util/arguments.js';
import { UsageError } from '../terminal/report.js';
import { isGarbled, readTextFile } from './text-file.js';

/** A JSON file's object, with `name=value` pairs laid over it as strings. */
export async function gatherMetadata(
  option: string,
  pairs: readonly string[] = [],
  file?: string,
): Promise<object> {
  const entries = pairs.map((pair) => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (name === undefined) throw new UsageError(`${option} takes name=value, as in version=1.1.`);
    if (isGarbled(pair)) throw new UsageError(`${option} is not UTF-8 text. Use ${option}-file.`);
    return [name, value] as const;
  });
  // Spreading and fromEntries both define properties, so `__proto__` is a name like any other.
  return {
    ...(file === undefined ? {} : await readJsonObject(file)),
    ...Object.fromEntries(entries),
  };
}

async function readJsonObject(path: string): Promise<object> {
  const text = await readTextFile(path);
  // A reviver recurses, so depth comes first.
  checkDepth(utf8(text), DEFAULT_LIMITS);
  let value: unknown;
  try {
    if (text.trim() !== '') value = JSON.parse(text, refuseRounding);
  } catch (error) {
    // Only the position: the parser's own message quotes the text, which may be private.
    const [, position] = /at position (\d+)/.exec((error as Error).message) ?? [];
    const line = position && text.slice(0, Number(position)).split('\n').length;
    const syntax = `it is not valid JSON${line ? ` (line ${line})` : ''}. Check its commas and quotes, and remove any comments`;
    const cause = error instanceof SyntaxError ? syntax : (error as Error).message;
    throw new Error(`${path}: ${cause}.`, { cause: error });
  }
  if (!isRecord(value))
    throw new Error(`${path} must hold a JSON object, as in {"version":"1.1"}.`);
  return value;
}

function refuseRounding(name: string, value: unknown): unknown {
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    throw new RangeError(`the number in "${name}" is too large to keep exactly. Put it in quotes`);
  }
  return value;
}
