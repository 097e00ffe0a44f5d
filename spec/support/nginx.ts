import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listen, until } from './helpers.ts';
import { needs } from './needs.ts';

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** Returns a function that starts nginx on loopback with a `location` block, and gives its port. */
export function useNginx() {
  let folder, nginx, exited;
  before(function () {
    needs(this, 'nginx', spawnSync('nginx', ['-v']).status === 0);
  });
  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), 'sealpack-nginx-'))));
  afterEach(async () => {
    nginx?.kill();
    await exited;
    rmSync(folder, { recursive: true });
  });

  return async (location) => {
    const probe = createServer();
    const port = await listen(probe);
    await once(probe.close(), 'close');

    const settings = `
      daemon off; master_process off; pid nginx.pid; error_log error.log; events {}
      http {
        access_log off;
        ${TEMPORARY.map((name) => `${name}_temp_path ${name};`).join(' ')}
        server { listen 127.0.0.1:${port}; ${location} }
      }`;
    writeFileSync(join(folder, 'nginx.conf'), settings);
    nginx = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
      stdio: 'inherit',
    });
    exited = once(nginx, 'exit');
    // It writes its id once it listens.
    await until(() => existsSync(join(folder, 'nginx.pid')));
    return port;
  };
}
