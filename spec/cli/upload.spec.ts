import { once } from 'node:events';
import { appendFileSync, readdirSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { expect } from 'chai';
import { CLI, start } from '../support/cli.ts';
import { expectExit, expectSuccess, needsTerminal, useCommand } from '../support/command.ts';
import { useGate } from '../support/gate.ts';
import { expectBytes, flip, listen, plaintext, seal } from '../support/helpers.ts';
import { signWith } from '../support/keys.ts';
import { bytesSentTo, useTus } from '../support/tus.ts';
import { isWindows } from '../support/unix.js';

const content = plaintext(100_000);
const { sealed } = await seal(content, { signWith, size: content.length });

describe('sealpack upload', () => {
  const { path, write, cli, terminal } = useCommand();
  const serve = useTus();
  const servePlain = useGate();
  const env = () => ({ XDG_STATE_HOME: path('state') });
  const upload = (...args) => cli(['upload', ...args], { env: env() });
  const bookmarks = () => readdirSync(path('state/sealpack/uploads'));
  beforeEach(() => write('sealed', sealed));

  it("sends a package with its headers, and prints the handler's response", async () => {
    const server = await serve();
    write('headers', 'Authorization: Bearer a:b\r\n\r\nX-Two: 2\n');
    const flags = ['--header', 'User: a', '-H', '@headers', '--signed-by', 'maker.pub'];
    const { stdout } = expectSuccess(await upload('sealed', server.url, ...flags));
    expect(JSON.parse(stdout)).to.have.keys('id');
    for (const { headers } of server.requests) {
      expect(headers).to.include({ user: 'a', authorization: 'Bearer a:b', 'x-two': '2' });
    }
    expectBytes(server.handled[0], content);
    expect(bookmarks()).to.deep.equal([]);
  });

  it('sends it in one request to a gate that does not resume', async () => {
    const server = await servePlain();
    expectSuccess(await upload('sealed', server.url));
    expectBytes(server.stored[0], content);
  });

  it('goes on where a run that was killed stopped', async () => {
    const server = await serve();
    const args = ['upload', 'sealed', server.url, '--chunk-size', '40000'];
    const { child, done } = start(process.execPath, [CLI, ...args], { cwd: path(), env: env() });
    server.intercept = ({ headers }) =>
      headers['upload-offset'] === '80000' && child.kill('SIGKILL');
    await done;
    if (!isWindows)
      expect(statSync(path('state/sealpack/uploads', bookmarks()[0])).mode & 0o777).to.equal(0o600);

    Object.assign(server, { intercept: undefined, requests: [] });
    expectSuccess(await cli(args, { cwd: path(), env: env() }));
    expect(bytesSentTo(server)).to.equal(sealed.length - 80_000);
    expectBytes(server.handled[0], content);
  });

  /** Kills a run when the first request that `isIt` picks has got as far as `moment`. */
  async function killRun(server, isIt, moment = 'arrival') {
    const args = [CLI, 'upload', 'sealed', server.url, '--chunk-size', '40000'];
    const { child, done } = start(process.execPath, args, { cwd: path(), env: env() });
    server.intercept = (request, response) => {
      if (!isIt(request)) return false;
      if (moment === 'arrival') return child.kill('SIGKILL');
      response.flushHeaders = response.write = response.end = () => child.kill('SIGKILL');
    };
    await done;
    Object.assign(server, { intercept: undefined, requests: [] });
  }
  const isLastPatch = ({ headers }) => headers['upload-offset'] === '80000';

  it('removes an unfinished upload with --discard, or says that there is none', async () => {
    const server = await serve();
    await killRun(server, isLastPatch);
    expectSuccess(await upload('sealed', server.url, '--discard'));
    expect([server.files(), bookmarks(), server.calls]).to.deep.equal([[], [], 0]);
    const { status, stderr } = await upload('sealed', server.url, '--discard');
    expect([status, /no unfinished upload/.test(stderr)]).to.deep.equal([0, true]);
  });

  it("says so when it prints the answer to an earlier run's upload", async () => {
    const server = await serve();
    await killRun(server, isLastPatch, 'answer');
    const { status, stdout, stderr } = await upload('sealed', server.url);
    expect([status, Object.keys(JSON.parse(stdout)), server.calls]).to.eql([0, ['id'], 1]);
    expect(stderr).to.include('An earlier run');
  });

  it('warns, and still uploads, where it cannot note the upload', async () => {
    const server = await serve();
    write('state', 'not a folder');
    const { status, stderr } = await upload('sealed', server.url);
    expect([status, server.calls]).to.deep.equal([0, 1]);
    expect(stderr).to.match(/^sealpack: A later run could not resume[^\n]*XDG_STATE_HOME[^\n]*\n$/);
  });

  it('names the true cause of a failure', async () => {
    const server = await serve();
    write('damaged', flip(sealed, -1));
    write('changing', sealed);
    // Nothing listens on a client's port, and no other spec can take it meanwhile.
    const holder = createServer();
    const client = connect(await listen(holder), '127.0.0.1');
    await once(client, 'connect');
    const nobody = `http://127.0.0.1:${client.localPort}/`;
    server.intercept = ({ url }) =>
      void (url.endsWith('?change') && appendFileSync(path('changing'), '!'));
    const cases = [
      [['damaged', server.url], 1, /BODY_TAMPERED/],
      [['changing', `${server.url}?change`], 1, /changing changed during the upload/],
      [['sealed', nobody], 1, /did not answer.*ECONNREFUSED/],
      [['sealed', server.url, '--signed-by', 'stranger.pub'], 1, /UNTRUSTED_SIGNER/],
      [['-', server.url], 2, /needs a file/],
      [['sealed', 'localhost/uploads'], 2, /must start with https/],
      [['sealed', server.url.replace('//', '//me:secret@')], 2, /^(?!.*secret).*--header/],
      [['sealed', server.url, '-H', 'Bearer secret'], 2, /^(?!.*secret).*Name: value/],
      [['sealed', server.url, '--chunk-size', '0'], 2, /at least 1/],
    ];
    const check = async ([args, status, message]) =>
      expectExit(await upload(...args), status, message);
    await Promise.all(cases.map(check)).finally(() => (client.destroy(), holder.close()));
    expect(server.calls).to.equal(0);
  });

  describe('on a terminal', () => {
    needsTerminal();

    it("shows a bar, retries and waiting, and keeps the server's text from steering the terminal", async () => {
      const server = await serve();
      server.intercept = ({ method }, response) =>
        method === 'PATCH' && !(server.intercept = undefined) && response.writeHead(503).end();
      server.handler = () => new Response('Stored.\n\x1b[2JBye.');
      const line = `XDG_STATE_HOME=state sealpack upload sealed ${server.url} --chunk-size 40000`;
      const { status, screen } = await terminal(line);
      expect(status).to.equal(0);
      expect(screen)
        .to.match(/\[#+-+\] 39%/)
        .and.include('The server answered 503. Trying again in 1 s')
        .and.include('Waiting for the server')
        .and.include('Stored.\n\\u001b[2JBye.\n');
    });
  });
});
