import { readFileSync } from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

/** In MiB. On Linux, `maxRSS` starts at the size of the process that forked this one. */
export function peakRss() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS / 1024;
  return /^VmHWM:\s*(\d+) kB$/m.exec(readFileSync('/proc/self/status', 'utf8'))[1] / 1024;
}

/** Runs `work`. Gives its seconds, its processor seconds, this process's peak RSS in MiB, and the p99 delay in ms. */
export async function measure(work) {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  // The monitor measures between two ticks, so it needs one before and one after.
  const tick = () => new Promise((resolve) => setTimeout(resolve, 3));
  await tick();
  const before = process.cpuUsage();
  const start = performance.now();
  await work();
  const seconds = (performance.now() - start) / 1000;
  const { user, system } = process.cpuUsage(before);
  await tick();
  delay.disable();
  return {
    seconds,
    processor: (user + system) / 1e6,
    rss: peakRss(),
    delay: delay.percentile(99) / 1e6,
    longest: delay.max / 1e6,
  };
}
