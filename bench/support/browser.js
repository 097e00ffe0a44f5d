import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { launchWithProfile } from '../../spec/support/launch-browser.js';
import { pathOf } from './run.js';

/** Runs `work` with a new browser, whose page has children/page.js as the global `bench`. */
export async function withPage(name, profile, work) {
  const { outputFiles } = await build({
    entryPoints: [pathOf('children/page.js')],
    bundle: true,
    write: false,
    platform: 'browser',
    globalName: 'bench',
  });
  const server = createServer((request, response) => {
    const isScript = request.url === '/page.js';
    response.setHeader('content-type', `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`);
    response.end(isScript ? outputFiles[0].text : '<script src="/page.js"></script>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { context, pid } = await launchWithProfile(name, profile);
  try {
    const page = await context.newPage();
    await page.goto(`http://127.0.0.1:${server.address().port}/`);
    const call = (job, ...values) => page.evaluate(`bench.${job}(...${JSON.stringify(values)})`);
    const [version] = context.browser().version().match(/\d+/);
    return await work({ call, page, pid, version, profile });
  } finally {
    await context.close();
    server.close().closeAllConnections();
  }
}

/** The resident memory of a process and all that descend from it, in MiB. */
async function rssOfTree(root) {
  const { stdout } = await promisify(execFile)('ps', ['-A', '-o', 'pid=,ppid=,rss=']);
  const rows = stdout.split('\n').map((line) => line.trim().split(/\s+/).map(Number));
  const family = new Set([root]);
  for (const member of family) for (const [pid, ppid] of rows) if (ppid === member) family.add(pid);
  return rows.reduce((sum, [pid, , rss]) => sum + (family.has(pid) ? rss : 0), 0) / 1024;
}

/** By how many MiB a browser's memory rises at most while `work` runs, and what `work` gives. */
export async function growthDuring(pid, work) {
  const before = await rssOfTree(pid);
  let peak = before;
  const working = work();
  const ended = working.then(() => true);
  do peak = Math.max(peak, await rssOfTree(pid));
  while (!(await Promise.race([ended, sleep(200, false)])));
  return { growth: peak - before, result: await working };
}
