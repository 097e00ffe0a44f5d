import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { S3 } from '@aws-sdk/client-s3';
import { startBucketInMemory } from './bucket.ts';
import { listen } from './helpers.ts';
import { needs } from './needs.ts';
import { freePorts } from './ports.ts';

export const Bucket = 'packages';
const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };

/** With all of this spelled out, the SDK asks no other address for anything. */
export const configFor = (port) => ({
  endpoint: `http://127.0.0.1:${port}`,
  forcePathStyle: true,
  region: 'us-east-1',
  defaultsMode: 'standard',
  credentials,
});

/**
 * Gives each test an empty bucket, as `{ client, config, requests, keys() }`. Requests
 * pass a relay, which a test can steer: `failIf(request)` refuses one, `answerTo(request)` gives
 * the XML to answer in the bucket's place, and `cutDownloadsAt` breaks off each GET.
 *
 * The bucket is in memory, since SeaweedFS takes 15 s to start. .ci/run runs the same specs again
 * with SEALPACK_S3=seaweedfs.
 */
export function useS3({ isReal = process.env.SEALPACK_S3 === 'seaweedfs' } = {}) {
  const s3 = {};
  let server, direct, relay;

  before(async function () {
    if (isReal) needs(this, 'weed (SeaweedFS)', spawnSync('weed', ['version']).status === 0);
    this.timeout(120_000);
    server = await (isReal ? startWeed() : startBucketInMemory(Bucket));
    direct = new S3(configFor(server.port));
    // It listens before it can store, and after a first write it holds the rest back for a while.
    for (let stored = 0; isReal && stored < 3; await sleep(300)) {
      server.throwIfEnded();
      await direct.createBucket({ Bucket }).catch(() => undefined);
      if (await direct.putObject({ Bucket, Key: 'up', Body: 'up' }).catch(() => false)) stored++;
    }
  });
  after(async () => {
    direct?.destroy();
    await server?.stop();
  });

  async function contents() {
    const { Contents = [] } = await direct.listObjectsV2({ Bucket });
    const { Uploads = [] } = await direct.listMultipartUploads({ Bucket });
    return { Contents, Uploads };
  }

  beforeEach(async () => {
    const { Contents, Uploads } = await contents();
    for (const { Key } of Contents) await direct.deleteObject({ Bucket, Key });
    for (const upload of Uploads) await direct.abortMultipartUpload({ Bucket, ...upload });

    relay = createServer((request, response) => pass(s3, server.port, request, response));
    const config = configFor(await listen(relay));
    const steering = { failIf: undefined, answerTo: undefined, cutDownloadsAt: undefined };
    Object.assign(s3, steering, { client: new S3(config), config, requests: [] });
  });
  afterEach(() => {
    s3.client?.destroy();
    relay?.close().closeAllConnections();
  });

  /** The bucket's objects, and its open multipart uploads as "KEY (open)". */
  s3.keys = async () => {
    const { Contents, Uploads } = await contents();
    return [...Contents.map(({ Key }) => Key), ...Uploads.map(({ Key }) => `${Key} (open)`)].sort();
  };
  return s3;
}

function pass(s3, port, request, response) {
  const { method, headers, url: path } = request;
  const { pathname, searchParams } = new URL(path, 'http://127.0.0.1');
  const key = pathname.slice(Bucket.length + 2);
  const seen = { method, headers, key, query: Object.fromEntries(searchParams) };
  s3.requests.push(seen);

  const isRefused = s3.failIf?.(seen);
  const xml = isRefused ? '<Error><Code>AccessDenied</Code></Error>' : s3.answerTo?.(seen);
  if (xml)
    return request.resume().on('end', () => response.writeHead(isRefused ? 403 : 200).end(xml));

  const onward = forward({ host: '127.0.0.1', port, method, headers, path }, async (answer) => {
    response.writeHead(answer.statusCode, answer.headers);
    if (method !== 'GET' || !s3.cutDownloadsAt) return answer.pipe(response);
    const bytes = Buffer.concat(await answer.toArray());
    response.write(bytes.subarray(0, s3.cutDownloadsAt), () => response.destroy());
  });
  request.pipe(onward.on('error', () => response.destroy()));
  response.on('close', () => response.writableFinished || onward.destroy());
}

async function startWeed() {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-s3-'));
  const { accessKeyId: accessKey, secretAccessKey: secretKey } = credentials;
  const user = { name: 'test', credentials: [{ accessKey, secretKey }], actions: ['Admin'] };
  writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities: [user] }));

  const ports = await freePorts(8);
  const services = ['s3', 'master', 'volume', 'filer'].map((name, at) => [
    name,
    ...ports.slice(2 * at),
  ]);
  const flags = [
    '-dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.peers=none',
    '-master.volumeSizeLimitMB=256 -volume.max=100 -volume.minFreeSpace=0',
    '-s3 -s3.config=s3.json -s3.port.iceberg=0',
    ...services.map(([name, http, grpc]) => `-${name}.port=${http} -${name}.port.grpc=${grpc}`),
  ].flatMap((line) => line.split(' '));
  const child = spawn('weed', ['server', ...flags], {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const closed = once(child, 'close');
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-2000)));

  return {
    port: ports[0],
    throwIfEnded() {
      if (child.exitCode !== null) throw new Error(`SeaweedFS has ended:\n${log}`);
    },
    async stop() {
      process.off('exit', kill);
      kill();
      await closed;
      rmSync(folder, { recursive: true });
      // It puts these in /tmp whatever it is told, and takes many seconds to end by itself.
      for (const [name, http, grpc] of services) {
        for (const end of [http, `grpc-${grpc}`])
          rmSync(`/tmp/seaweedfs-${name}-${end}.sock`, { force: true });
      }
    },
  };
}
