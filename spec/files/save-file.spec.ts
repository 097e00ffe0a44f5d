import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { addAbortSignal, PassThrough, pipeline, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { DecryptStream, encrypt, saveFile } from 'sealpack';
import {
  cut,
  expectBytes,
  failure,
  flip,
  listen,
  MiB,
  never,
  plaintext,
  refuses,
  until,
  useFolder,
} from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { needsUnix } from '../support/unix.js';

const bytes = plaintext(MiB + 5);
const error = new Error('The source failed.');
const idle = () => new Readable({ read() {} });

describe('saveFile', () => {
  const path = useFolder();
  const read = () => fs.readFileSync(path('out'));
  const pieces = () => cut(bytes, 100_000);
  beforeEach(() => fs.writeFileSync(path('out'), 'old'));

  function expectUntouched() {
    expect(fs.readdirSync(path())).to.eql(['out']);
    expect(String(read())).to.equal('old');
  }

  for (const [kind, source] of Object.entries({
    'a Node stream': () => Readable.from(pieces()),
    'a web stream': () => ReadableStream.from(pieces()),
    'an async generator': async function* () {
      yield* pieces();
    },
    'a stream that is already flowing': () => Readable.from(pieces()).on('data', () => {}),
  })) {
    it(`saves all of ${kind}`, async () => {
      await saveFile(source(), pathToFileURL(path('out')));
      expectBytes(read(), bytes);
      expect(fs.readdirSync(path())).to.eql(['out']);
    });
  }

  it('saves an empty stream as an empty file', async () => {
    await saveFile(Readable.from([]), path('out'));
    expect(read()).to.have.length(0);
  });

  it('gives the file mode 0600, or the mode asked for less the umask', async () => {
    needsUnix();
    const umask = process.umask(0o027);
    try {
      await saveFile(Readable.from([]), path('out'));
      await saveFile(Readable.from([]), path('shared'), { mode: 0o666 });
    } finally {
      process.umask(umask);
    }
    const modes = ['out', 'shared'].map((name) => fs.statSync(path(name)).mode & 0o777);
    expect(modes).to.eql([0o600, 0o640]);
  });

  it('leaves a socket open for an answer', async () => {
    const server = net.createServer({ allowHalfOpen: true }, async (socket) => {
      await saveFile(socket, path('out'));
      socket.end('saved');
    });
    const client = net.connect(await listen(server), '127.0.0.1').end(bytes);
    expect(await text(client).finally(() => server.close())).to.equal('saved');
    expectBytes(read(), bytes);
  });

  for (const [when, source] of Object.entries({
    'before the call': () => idle().destroy(error),
    'while the file is being opened': () => {
      const stream = idle();
      process.nextTick(() => stream.destroy(error));
      return stream;
    },
    'at once, as a web stream': () => new ReadableStream({ start: (it) => it.error(error) }),
    'after its last byte': async function* () {
      yield* pieces();
      throw error;
    },
  })) {
    it(`rejects with the error of a source that fails ${when}`, async () => {
      expect(await failure(saveFile(source(), path('out')))).to.equal(error);
      expectUntouched();
    });
  }

  it('saves nothing of a damaged package', async () => {
    const damaged = Readable.from([flip(await encrypt(bytes, { to }), -1)]);
    const body = pipeline(damaged, new DecryptStream({ key }), () => {});
    await refuses(saveFile(body, path('out')), 'BODY_TAMPERED');
    expectUntouched();
  });

  it('fails for a stream that closes before its end', async () => {
    const source = new PassThrough();
    const saving = failure(saveFile(source, path('out')));
    source.write(bytes, () => source.destroy());
    expect(await saving).to.include({ code: 'ERR_STREAM_PREMATURE_CLOSE' });
    expectUntouched();
  });

  for (const [framing, headers] of [
    ['a length', { 'content-length': bytes.length }],
    ['chunks', {}],
  ]) {
    describe(`on an HTTP/1 request with ${framing} that is answered early`, () => {
      let server, client, request, response;
      const answer = () => once((response.writeHead(202).end(), client), 'response');
      beforeEach(async () => {
        server = http.createServer();
        const port = await listen(server);
        client = http.request({ host: '127.0.0.1', port, method: 'POST', headers });
        client.on('error', () => {}).write(bytes.subarray(0, 100));
        [request, response] = await once(server, 'request');
      });
      afterEach(() => {
        client.destroy();
        server.close().closeAllConnections();
      });

      it('saves all of it, and leaves no listener on the connection', async () => {
        const { socket } = request;
        const listeners = socket.listeners('close');
        const saving = saveFile(request, path('out'));
        await answer();
        client.end(bytes.subarray(100));
        await saving;
        expectBytes(read(), bytes);
        expect(listeners).to.include.members(socket.listeners('close'));
      });

      it('refuses it once Node has begun to discard it', async () => {
        await answer();
        const saving = failure(saveFile(request, path('out')));
        client.end(bytes.subarray(100));
        expect(await saving)
          .to.be.instanceOf(TypeError)
          .and.match(/before you answer/);
        expectUntouched();
      });

      for (const when of ['before', 'during']) {
        it(`fails if the client leaves ${when} the call`, async () => {
          await once(request, 'readable');
          request.read(1);
          const save = () => failure(saveFile(request, path('out')));
          const saving = when === 'during' ? save() : undefined;
          await answer();
          client.destroy();
          await until(() => request.socket?.closed ?? true);
          expect(await (saving ?? save())).to.include({ code: 'ERR_STREAM_PREMATURE_CLOSE' });
          expectUntouched();
        });
      }
    });
  }

  it('saves the empty answer to a HEAD request, whatever length it states', async () => {
    const server = http.createServer((_, response) =>
      response.setHeader('content-length', 9).end(),
    );
    const port = await listen(server);
    const client = http.request({ host: '127.0.0.1', port, method: 'HEAD', agent: false }).end();
    const [response] = await once(client, 'response');
    await saveFile(response, path('out')).finally(() => server.close());
    expect(read()).to.have.length(0);
  });

  it('fails for an HTTP/2 request whose client has given up, which Node ends cleanly', async () => {
    const server = http2.createServer();
    const client = http2.connect(`http://127.0.0.1:${await listen(server)}`);
    try {
      client.request({ ':method': 'POST' }).write('the start');
      const [request] = await once(server, 'request');
      await once(request, 'readable');
      client.destroy();
      await once(request, 'close');
      await refuses(saveFile(request, path('out')), 'TRUNCATED');
      expectUntouched();
    } finally {
      client.destroy();
      server.close();
    }
  });

  for (const [how, headers, end] of [
    ['is cancelled', {}, (stream) => addAbortSignal(AbortSignal.abort(), stream)],
    ['stops short of its length', { 'content-length': 1000 }, (stream) => stream.destroy()],
  ]) {
    it(`fails for an HTTP/2 request that ${how} after its answer`, async () => {
      const server = http2.createServer();
      const client = http2.connect(`http://127.0.0.1:${await listen(server)}`);
      try {
        const stream = client.request({ ':method': 'POST', ...headers }).on('error', () => {});
        stream.on('response', () => end(stream)).write('the start');
        const [request, response] = await once(server, 'request');
        const saving = saveFile(request, path('out'));
        response.writeHead(202).end();
        await refuses(saving, 'TRUNCATED');
        expectUntouched();
      } finally {
        client.destroy();
        server.close();
      }
    });
  }

  it('saves a whole HTTP/2 request, and the rest of one that was begun', async () => {
    const server = http2.createServer();
    const client = http2.connect(`http://127.0.0.1:${await listen(server)}`);
    try {
      for (const taken of [0, 4]) {
        client.request({ ':method': 'POST', 'content-length': bytes.length }).end(bytes);
        const [request] = await once(server, 'request');
        await once(request, 'readable');
        request.read(taken);
        await saveFile(request, path('out'));
        expectBytes(read(), bytes.subarray(taken));
      }
    } finally {
      client.destroy();
      server.close();
    }
  });

  it('refuses a source that another call is reading, and leaves that call all of it', async () => {
    const generate = async function* () {
      yield* pieces();
    };
    for (const source of [Readable.from(pieces()), ReadableStream.from(pieces()), generate()]) {
      const first = saveFile(source, path('out'));
      expect(await failure(saveFile(source, path('second')))).to.be.instanceOf(TypeError);
      await first;
      expectBytes(read(), bytes);
      expect(fs.readdirSync(path())).to.eql(['out']);
    }
  });

  it('fails for an HTTP/2 download that its server has cancelled', async () => {
    const server = http2.createServer().on('stream', (stream) => {
      stream.on('error', () => {}).respond({ ':status': 200 });
      const cancel = AbortSignal.abort();
      stream.write('the start', () => addAbortSignal(cancel, stream));
    });
    const client = http2.connect(`http://127.0.0.1:${await listen(server)}`);
    try {
      await refuses(saveFile(client.request(), path('out')), 'TRUNCATED');
      expectUntouched();
    } finally {
      client.destroy();
      server.close();
    }
  });

  it('refuses a web stream that was drained or cancelled, and takes the rest of one that was begun', async () => {
    const [drained, cancelled, begun] = [1, 2, 3].map(() => ReadableStream.from(pieces()));
    await drained.pipeTo(new WritableStream());
    await cancelled.cancel();
    for (const spent of [drained, cancelled]) {
      expect((await failure(saveFile(spent, path('out')))).message).to.match(/already been read/);
      expectUntouched();
    }
    const reader = begun.getReader();
    await reader.read();
    reader.releaseLock();
    await saveFile(begun, path('out'));
    expectBytes(read(), bytes.subarray(100_000));
  });

  it('leaves stdout behind what it wrote there, so that the next line follows it', () => {
    needsUnix();
    const program = `import { saveFile } from 'sealpack';
      console.log('before');
      await saveFile(new Blob(['saved\\n']).stream(), '/dev/stdout');
      console.log('after');`;
    const log = fs.openSync(path('log'), 'w');
    const options = { stdio: ['ignore', log, 'inherit'] };
    execFileSync(process.execPath, ['--input-type=module', '-e', program], options);
    fs.closeSync(log);
    expect(fs.readFileSync(path('log'), 'utf8')).to.equal('before\nsaved\nafter\n');
  });

  it('destroys, cancels or ends its source when the file cannot be made', async () => {
    const stopped = [];
    const node = idle();
    const web = new ReadableStream({ cancel: ({ code }) => void stopped.push(code) });
    async function* generator() {
      try {
        yield* pieces();
      } finally {
        stopped.push('ended');
      }
    }
    for (const source of [node, web, generator()]) {
      const { code, path: culprit } = await failure(saveFile(source, path('none/out')));
      expect([code, culprit]).to.eql(['ENOENT', path('none/out')]);
    }
    await until(() => stopped.length === 2);
    expect([node.destroyed, ...stopped]).to.eql([true, 'ENOENT', 'ended']);
  });

  it('can be aborted before the start, and while its source is silent', async () => {
    const source = idle();
    const early = saveFile(source, path('out'), { signal: AbortSignal.abort(error) });
    expect([await failure(early), source.destroyed]).to.eql([error, true]);

    const controller = new AbortController();
    const silent = new ReadableStream({ pull: never, cancel: never });
    const saving = failure(saveFile(silent, path('out'), { signal: controller.signal }));
    await until(() => fs.readdirSync(path()).length === 2);
    controller.abort(error);
    expect(await saving).to.equal(error);
    expectUntouched();
  });

  it('refuses wrong arguments', async () => {
    const spent = Readable.from([bytes]).resume();
    await once(spent, 'end');
    for (const [args, type, message] of [
      [[bytes, path('out')], TypeError, /"source" must be a Node stream/],
      [[undefined, path('out')], TypeError, /"source" must be a Node stream/],
      [[spent, path('out')], TypeError, /already been read/],
      [[Readable.from(['text']), path('out')], TypeError, /must give bytes/],
      [[idle(), ''], TypeError, /"path" must be a path/],
      [[idle(), path('out'), { mode: '600' }], TypeError, /"mode" must be a number/],
      [[idle(), path('out'), { mode: 0o4755 }], RangeError, /"mode"/],
    ]) {
      expect(await failure(saveFile(...args)))
        .to.be.instanceOf(type)
        .and.match(message);
    }
    expectUntouched();
  });
});
