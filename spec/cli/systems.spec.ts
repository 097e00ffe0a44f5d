import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { decrypt, encrypt } from 'sealpack';
import { CLI, exec, start } from '../support/cli.ts';
import { expectExit, expectSuccess, useCommand } from '../support/command.ts';
import { expectBytes, MiB, plaintext, ROOT, until } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { onlyWhereAllowed } from '../support/privileges.ts';
import { needsUnix } from '../support/unix.js';

const bytes = plaintext(MiB);
const sealed = await encrypt(bytes, { to });
const opened = async (data) => (await decrypt(data, { key })).data;

describe('the command, wherever it is run', () => {
  needsUnix();
  const { added, path, read, sh, write } = useCommand();
  const open = 'sealpack decrypt sealed --key server.key';
  beforeEach(() => write('sealed', sealed));

  for (const line of [
    'decrypt small --key server.key',
    'encrypt in --to server.pub',
    'rekey small --key server.key --add other.pub',
    'inspect small',
    'encrypt --help',
  ]) {
    it(`fails when stdout takes only part of the last write of "${line}"`, async () => {
      write('small', await encrypt('Meet me at noon.', { to }));
      const { length } = expectSuccess(await sh(`sealpack ${line}`)).bytes;
      write('out', Buffer.alloc(8 * 1024 - length + 1));
      // Coverage data would not fit under the limit.
      const env = { NODE_V8_COVERAGE: '' };
      const result = await sh(`ulimit -f 8; sealpack ${line} >> out`, { env });
      expectExit(result, 1, /Cannot write the output: file too large/);
    });
  }

  it('writes through a link to /dev/stdout as it does to stdout', async () => {
    symlinkSync('/dev/stdout', path('link'));
    write('log', 'old ');
    expectSuccess(await sh(`${open} -o link >> log; { ${open} -o link; printf end; } > new`));
    expectBytes(read('log'), Buffer.concat([Buffer.from('old '), bytes]));
    expectBytes(read('new'), Buffer.concat([bytes, Buffer.from('end')]));
  });

  it('waits for the slow reader of a pipe that is non-blocking', async () => {
    // Node makes stderr non-blocking, and here that is the same pipe.
    const { bytes: output } = expectSuccess(await sh(`${open} 2>&1 | { sleep 0.5; cat; }`));
    expectBytes(output, bytes);
  });

  it('reads a file on stdin from where it stands', async () => {
    write('in', Buffer.concat([Buffer.from('skipped\n'), bytes]));
    const result = expectSuccess(await sh('{ read; sealpack encrypt --to server.pub; } < in'));
    expectBytes(await opened(result.bytes), bytes);
  });

  it('reports a stdin that cannot be read', async () => {
    const line = 'sealpack encrypt --to server.pub -o out';
    for (const redirection of ['0> in', '0> >(cat)']) {
      expectExit(await sh(`${line} ${redirection}`), 1, /Cannot read the input/);
    }
    expect(added()).to.eql(['sealed']);
  });

  describe('on a kind of socket that Node does not know', () => {
    const pair = 'import socket; ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)';
    onlyWhereAllowed(`python3 -c '${pair}'`);

    it('reads it and writes it', async () => {
      const program = `${pair}
import subprocess, sys
ours.send(b'Meet me at noon.')
ours.shutdown(socket.SHUT_WR)
subprocess.run(sys.argv[1:], stdin=theirs, stdout=theirs, check=True)
theirs.close()
sys.stdout.buffer.write(ours.makefile('rb').read())`;
      const command = [process.execPath, CLI, 'encrypt', '--to', path('server.pub')];
      const result = expectSuccess(await exec('python3', ['-c', program, ...command]));
      expect(String(await opened(result.bytes))).to.equal('Meet me at noon.');
    });
  });

  describe('on a block device', () => {
    onlyWhereAllowed(
      'f=$(mktemp); truncate -s 1M "$f"; d=$(losetup -f --show "$f") && losetup -d "$d"; ' +
        'status=$?; rm -f "$f"; exit $status',
    );
    let device;
    function attach(content) {
      write('disk', content);
      device = String(execFileSync('losetup', ['-f', '--show', path('disk')])).trim();
    }
    afterEach(() => execFileSync('losetup', ['-d', device]));

    it('seals all of it from stdin', async () => {
      attach(bytes);
      const result = expectSuccess(await sh(`sealpack encrypt --to server.pub < ${device}`));
      expectBytes(await opened(result.bytes), bytes);
    });

    for (const how of ['>', '-o']) {
      it(`writes to it with ${how}, and fails if it is too small`, async () => {
        attach(Buffer.alloc(MiB));
        expectSuccess(await sh(`${open} ${how} ${device}`));
        expectBytes(readFileSync(device), bytes);
        write('sealed', await encrypt(plaintext(MiB + 1), { to }));
        expectExit(await sh(`${open} ${how} ${device}`), 1, /no space left/);
      });
    }
  });

  describe('among mounts', () => {
    onlyWhereAllowed('unshare --map-root-user --mount mount -t tmpfs none /tmp');
    beforeEach(() => mkdirSync(path('box')));

    /** The mounts are in a namespace that ends with the line. */
    const mounted = (line) =>
      sh(`export -f sealpack; unshare --map-root-user --mount bash -c '${line}'`);

    it('fails when the disk behind stdout fills in the last write', async () => {
      write('sealed', await encrypt(plaintext(4097), { to }));
      const result = await mounted(`mount -t tmpfs -o size=4k none box && ${open} > box/out`);
      expectExit(result, 1, /Cannot write the output: no space left/);
    });

    it('says that a target is a mount point, and works once its folder is mounted', async () => {
      write('out', '');
      const result = await mounted(`mount --bind in out && ${open} -o out`);
      expectExit(result, 1, /^sealpack: out is a mount point.*Mount its folder.*\[EBUSY\]/);
      expect(added()).to.eql(['box', 'out', 'sealed']);
      expectSuccess(await mounted(`mount --bind . box && ${open} -o box/out`));
      expectBytes(read('out'), bytes);
    });

    it('blames a read-only folder, not the writable file in it', async () => {
      write('box/out', '');
      const result = await mounted(
        `mount --bind -o ro box box && mount --bind in box/out && ${open} -o box/out`,
      );
      expectExit(result, 1, /The folder \S+\/box is not writable.*\[EROFS\]/);
    });
  });

  describe('as the first process of a container', () => {
    const unshare = ['--map-root-user', '--pid', '--fork', '--kill-child'];
    onlyWhereAllowed(`unshare ${unshare.join(' ')} cat /proc/thread-self/children`);

    async function terminate(args, isUnderWay) {
      const options = { cwd: ROOT, input: null };
      const running = start('unshare', [...unshare, process.execPath, ...args], options);
      const { pid, stdin } = running.child;
      try {
        stdin.write(sealed.subarray(0, -1000));
        await until(() => isUnderWay(running));
        process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')), 'SIGTERM');
        await until(() => running.child.exitCode !== null);
      } finally {
        running.child.kill('SIGKILL');
      }
      expect(await running.done).to.include({ status: 143, stderr: '' });
      expect(added()).to.eql(['sealed']);
    }

    const hasTemporary = () => added().length === 2;
    const command = () => [CLI, 'decrypt', '--key', path('server.key')];

    it('ends on SIGTERM, and leaves no file', () =>
      terminate([...command(), '-o', path('out')], hasTemporary));

    it('ends on SIGTERM while it writes to stdout', () =>
      terminate(command(), ({ printed }) => printed() !== ''));

    it('ends on SIGTERM in a program that uses the library, too', () => {
      const text = `import { saveFile } from 'sealpack';
        await saveFile(process.stdin, ${JSON.stringify(path('out'))});`;
      return terminate(['--input-type=module', '-e', text], hasTemporary);
    });
  });
});
