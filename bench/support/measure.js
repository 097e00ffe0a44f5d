import { readFileSync } from 'node:fs';

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

/** In MiB. On Linux, `maxRSS` starts at the size of the process that forked this one. */
export function peakRss() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS / 1024;
  return /^VmHWM:\s*(\d+) kB$/m.exec(readFileSync('/proc/self/status', 'utf8'))[1] / 1024;
}

/** Runs `work`. Gives its seconds in all, on a processor and on the event loop, and the peak RSS. */
export async function measure(work) {
  // The event loop's clock stands still until its first turn.
  await new Promise(setImmediate);
  const [before, loop] = [process.cpuUsage(), performance.eventLoopUtilization()];
  const start = performance.now();
  await work();
  const { user, system } = process.cpuUsage(before);
  return {
    seconds: (performance.now() - start) / 1000,
    processor: (user + system) / 1e6,
    loop: performance.eventLoopUtilization(loop).active / 1000,
    rss: peakRss(),
  };
}
