import { closeSync, openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';

/** The terminal itself, because stdin may be carrying the data. */
const TERMINAL = process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty';

/** Whether there is a terminal to ask on. */
export function canPrompt(): boolean {
  if (!process.stderr.isTTY) return false;
  try {
    closeSync(openSync(TERMINAL, 'r+'));
    return true;
  } catch {
    return false;
  }
}

/** Asks each question without showing what is typed. Check {@link canPrompt} first. */
export async function promptHidden(questions: readonly string[]): Promise<string[]> {
  const input = new ReadStream(openSync(TERMINAL, 'r+'));
  const nowhere = new Writable({
    write(_chunk, _encoding, callback) {
      callback();
    },
  });
  const editor = createInterface({ input, output: nowhere, terminal: true, historySize: 0 });
  // In raw mode Ctrl-C is a key. Restore the terminal, and make it a signal again.
  editor.on('SIGINT', () => {
    editor.close();
    process.stderr.write('\n');
    process.kill(process.pid, 'SIGINT');
  });

  const lines = editor[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const question of questions) {
      process.stderr.write(question);
      const line = await lines.next();
      process.stderr.write('\n');
      if (line.done) throw new Error('No passphrase was given.');
      answers.push(line.value);
    }
    return answers;
  } finally {
    editor.close();
    input.destroy();
  }
}
