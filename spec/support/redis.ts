import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from './helpers.ts';
import { needs } from './needs.ts';
import { freePorts } from './ports.ts';

/** Gives each test an empty Redis on loopback, as `{ url, child, start(), stop() }`. */
export function useRedis() {
  let folder, port;
  const redis = {
    /** It starts empty each time, on the same port. */
    async start() {
      const flags = ['--bind', '127.0.0.1', '--port', port, '--save', ''];
      redis.child = spawn('redis-server', flags, { cwd: folder });
      let log = '';
      redis.child.stdout.on('data', (text) => (log += text));
      await until(() => log.includes('Ready to accept'));
    },
    stop: () => redis.child?.kill('SIGKILL') && once(redis.child, 'exit'),
  };

  before(async function () {
    needs(this, 'redis-server', spawnSync('redis-server', ['--version']).status === 0);
    folder = mkdtempSync(join(tmpdir(), 'sealpack-redis-'));
    [port] = await freePorts(1);
    redis.url = `redis://127.0.0.1:${port}`;
  });
  after(() => folder && rmSync(folder, { recursive: true }));
  beforeEach(redis.start);
  afterEach(redis.stop);
  return redis;
}
