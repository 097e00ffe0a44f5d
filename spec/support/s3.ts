import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { S3Client } from '@aws-sdk/client-s3';
import S3rver from 's3rver';
import { listen } from './helpers.ts';

export const Bucket = 'packages';

/**
 * Gives each test an empty s3rver on loopback, as `{ client, requests, cutDownloadsAt }`. It has
 * two things added that s3rver lacks: `If-Match`, and aborting a multipart upload.
 */
export function useS3() {
  const s3 = {};
  let directory, server;

  async function likeS3(context, next) {
    const { method, query, headers } = context;
    s3.requests.push({ method, query, headers });
    if (method === 'DELETE' && query.uploadId) return void (context.status = 204);
    await next();
    if (headers['if-match'] && headers['if-match'] !== context.response.get('etag')) {
      context.status = 412;
      context.body = '<Error><Code>PreconditionFailed</Code></Error>';
    } else if (method === 'GET' && s3.cutDownloadsAt) {
      context.respond = false;
      const bytes = Buffer.concat(await context.body.toArray());
      context.res.write(bytes.subarray(0, s3.cutDownloadsAt), () => context.res.destroy());
    }
  }

  beforeEach(async () => {
    directory = mkdtempSync(join(tmpdir(), 'sealpack-s3-'));
    const app = new S3rver({ directory, silent: true, configureBuckets: [{ name: Bucket }] });
    app.middleware.unshift(likeS3);
    await app.configureBuckets();
    server = createServer(app.callback());
    // With all of this spelled out, the SDK asks no other address for anything.
    const client = new S3Client({
      endpoint: `http://127.0.0.1:${await listen(server)}`,
      forcePathStyle: true,
      region: 'us-east-1',
      defaultsMode: 'standard',
      credentials: { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' },
    });
    Object.assign(s3, { client, requests: [], cutDownloadsAt: undefined });
  });

  afterEach(() => {
    s3.client.destroy();
    server.close().closeAllConnections();
    rmSync(directory, { recursive: true });
  });
  return s3;
}
