import type { Progress } from '../../types.js';
import { formatBytes } from './report.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 20;
const CLEAR_LINE = '\r\x1b[K';

/**
 * Runs `work` under a progress bar, if stderr is a terminal, and takes the bar away afterwards.
 * `say` puts a line of text in the bar's place, until the next progress.
 */
export async function withProgressBar<T>(
  work: (onProgress?: (progress: Progress) => void, say?: (text: string) => void) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return work();
  const started = performance.now();
  const shown = { isAny: false, barAt: -Infinity };
  const draw = (line: string, barAt = -Infinity) => {
    Object.assign(shown, { isAny: true, barAt });
    // A line that wraps could not be redrawn.
    stderr.write(CLEAR_LINE + line.slice(0, (stderr.columns || 80) - 1));
  };
  const onProgress = (progress: Progress) => {
    const now = performance.now();
    if (now - shown.barAt >= REDRAW_MS) draw(progressLine(progress, (now - started) / 1000), now);
  };
  try {
    return await work(onProgress, draw);
  } finally {
    if (shown.isAny) stderr.write(CLEAR_LINE);
  }
}

export function progressLine({ bytes, total }: Progress, seconds: number): string {
  const rate = bytes / seconds;
  const speed = `${formatBytes(rate)}/s`;
  if (!total || bytes === 0) return `${formatBytes(bytes)}  ${speed}`;
  const bar = '#'.repeat(Math.floor((bytes / total) * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
  const percent = Math.floor((bytes / total) * 100);
  const left = Math.ceil((total - bytes) / rate);
  const clock = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, '0')}`;
  return `[${bar}] ${percent}%  ${formatBytes(bytes)} of ${formatBytes(total)}  ${speed}  ${clock} left`;
}
