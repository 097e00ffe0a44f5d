import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { upload } from 'sealpack/web';
import { expectBytes, listen, MiB, refuses, ROOT, until, useFolder } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { useRedis } from '../support/redis.ts';
import { Bucket, useS3 } from '../support/s3.ts';
import { offsetOf, stockUpload, tusClient, useCuttingProxy } from '../support/tus.ts';

const content = Buffer.alloc(24 * MiB, randomBytes(50_001));
const sealed = await encrypt(content, { to, signWith });
const file = new Blob([sealed]);
const PATIENT = { chunkSize: 7 * MiB, retryDelays: Array(200).fill(100) };

describe('the resumable gate, in processes of its own', function () {
  this.timeout(90_000);
  const children = [];
  const kill = (child) => child.kill('SIGKILL') && once(child, 'exit');
  afterEach(() => Promise.all(children.splice(0).map(kill)));
  const path = useFolder();
  const cutAt = useCuttingProxy();

  /** `ulimit` is for the shell that starts it. */
  async function startInstance(job = {}, ulimit = '-f unlimited') {
    const options = JSON.stringify({ key, signedBy, folder: path(), ...job });
    const command = [process.execPath, join(ROOT, 'spec/tus/instance.js'), options];
    const child = spawn('bash', ['-c', `ulimit ${ulimit}; exec "$@"`, '-', ...command], {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      env: { ...process.env, NODE_NO_WARNINGS: '1' },
    });
    children.push(child);
    const [{ port }] = await once(child, 'message');
    const [handled, errors] = [[], []];
    child.on('message', (told) =>
      told.error ? errors.push(told.error) : handled.push(told.handled),
    );
    return { child, port, handled, errors, ...tusClient(`http://127.0.0.1:${port}`) };
  }

  const storedLength = () => {
    const [id] = existsSync(path('store'))
      ? readdirSync(path('store')).filter((name) => /^\w{64}$/.test(name))
      : [];
    return id ? statSync(path('store', id)).size : 0;
  };
  const expectSaved = async (sent) =>
    expectBytes(readFileSync(path(await (await sent).response.text())), content);

  it('keeps what it had stored when it is killed in mid-request', async () => {
    const first = await startInstance();
    const location = await first.create(sealed.length);
    first.startPatch(location, 0, sealed.length, sealed.subarray(0, 5_000_001));
    await until(() => storedLength() === 5_000_001);
    await kill(first.child);

    const second = await startInstance();
    const proxy = await cutAt(second.origin, []);
    const last = await stockUpload(sealed, undefined, { uploadUrl: proxy.origin + location });
    expectBytes(readFileSync(path(last.getBody())), content);
    expect(proxy.passed).to.be.closeTo(sealed.length - 5_000_001, 2000);
  });

  it('finishes, with nothing sent again, after it is killed in the handler', async () => {
    const first = await startInstance({ hangs: true });
    const proxy = await cutAt(first.origin, []);
    const sent = upload(file, `${proxy.origin}/uploads`, PATIENT);
    await until(() => first.handled.length > 0);

    // It is up first, because each try of the client's in between would count as sent.
    const second = await startInstance();
    proxy.port = second.port;
    await kill(first.child);
    await expectSaved(sent);
    expect(second.handled).to.deep.equal(first.handled);
    expect(proxy.passed).to.be.closeTo(sealed.length, 10_000);
  });

  it('answers 500 while a file cannot grow, as on a full disk, and goes on when it can', async () => {
    const full = await startInstance({}, '-f 10000');
    const proxy = await cutAt(full.origin, []);
    const url = `${proxy.origin}/uploads`;
    const error = await refuses(upload(file, url, { retryDelays: [0, 0] }), 'UPLOAD_FAILED');
    expect([error.status, storedLength(), full.handled]).to.deep.equal([500, 10_240_000, []]);
    expect(full.errors[0]).to.equal('The store failed. It may be full.');

    await kill(full.child);
    Object.assign(proxy, { port: (await startInstance()).port, passed: 0 });
    await expectSaved(upload(file, url, PATIENT));
    expect(proxy.passed).to.be.closeTo(sealed.length - 10_240_000, 5000);
  });

  it('lets two clients send one upload at once, and runs the handler once', async () => {
    const instance = await startInstance();
    const uploadUrl = instance.origin + (await instance.create(sealed.length));
    const options = { uploadUrl, chunkSize: MiB + 1, retryDelays: Array(100).fill(20) };
    await Promise.all([
      stockUpload(sealed, undefined, options),
      stockUpload(sealed, undefined, options),
    ]);
    await until(() => instance.handled.length > 0);
    expect(instance.handled).to.have.length(1);
    expectBytes(readFileSync(path(instance.handled[0])), content);
  });

  describe('on S3 with a shared locker, as in the manual', () => {
    // Before Redis stops, of which they would complain.
    afterEach(() => Promise.all(children.splice(0).map(kill)));
    const s3 = useS3({ isReal: true });
    const redis = useRedis();
    let modules, shared, balancer;

    before(() => {
      const [{ code }] = codeBlocks('docs/stores.md');
      modules = writeModules({ 'shared.js': code }, ['@redis/client', '@tus/s3-store']);
    });
    after(() => modules?.remove());

    beforeEach(() => {
      shared = {
        module: pathToFileURL(join(modules.folder, 'shared.js')).href,
        s3ClientConfig: { ...s3.config, bucket: Bucket },
        redisUrl: redis.url,
      };
    });
    afterEach(() => balancer?.close().closeAllConnections());

    /** Sends each request to the next of the instances that are alive. */
    async function balance(instances) {
      let turn = 0;
      balancer = createServer((request, response) => {
        const alive = instances.filter(({ child }) => !child.killed);
        const { method, headers, url } = request;
        const { origin } = alive[turn++ % alive.length];
        const onward = forward(origin + url, { method, headers }, (answer) =>
          answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
        );
        request.pipe(onward.on('error', () => response.destroy()));
      });
      return `http://127.0.0.1:${await listen(balancer)}/uploads`;
    }

    it('takes each request on another instance', async () => {
      const both = await Promise.all([startInstance({ shared }), startInstance({ shared })]);
      await expectSaved(upload(file, await balance(both), { ...PATIENT, retryDelays: [] }));
      expect(both.flatMap(({ handled }) => handled)).to.have.length(1);
      expect(both.flatMap(({ errors }) => errors)).to.deep.equal([]);
    });

    it('takes the lock from a slow client of another instance', async () => {
      const [first, second] = await Promise.all([
        startInstance({ shared }),
        startInstance({ shared }),
      ]);
      const location = await first.create(sealed.length);
      const slow = first.startPatch(location, 0, sealed.length, sealed.subarray(0, 10_000));
      await until(() => s3.requests.some(({ key }) => key.startsWith('header-')));
      expect(offsetOf(await second.head(location))).to.equal(10_000);
      expect(await slow.status).to.equal(423);
    });

    it('finishes on another instance when one dies in the handler, holding the lock', async () => {
      const instances = [await startInstance({ shared, hangs: true })];
      const sent = upload(file, await balance(instances), PATIENT);
      await until(() => instances[0].handled.length > 0);
      instances.push(await startInstance({ shared }));
      await kill(instances[0].child);
      await expectSaved(sent);
      expect(instances[1].handled).to.deep.equal(instances[0].handled);
    });
  });
});
