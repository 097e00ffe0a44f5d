import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { S3Client } from '@aws-sdk/client-s3';
import S3rver from 's3rver';
import { listen } from './helpers.ts';

export const Bucket = 'packages';

/**
 * Gives each test an empty s3rver on loopback, as `{ client, config, requests, cutDownloadsAt,
 * failIf }`. What s3rver lacks is added: `If-Match`, and listing and aborting multipart uploads.
 */
export function useS3() {
  const s3 = {};
  let directory, server, uploadsFolder;

  async function likeS3(context, next) {
    const { method, query, headers } = context;
    s3.requests.push({ method, query, headers });
    if (s3.failIf?.(context)) return answerXml(context, 403, { Error: { Code: 'AccessDenied' } });
    const isMissingFromS3rver =
      ['GET', 'DELETE'].includes(method) && (query.uploadId || 'uploads' in query);
    if (isMissingFromS3rver) return manageMultipart(context, uploadsFolder);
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
    uploadsFolder = app.store.getResourcePath(Bucket, undefined, 'uploads');
    server = createServer(app.callback());
    // With all of this spelled out, the SDK asks no other address for anything.
    const config = {
      endpoint: `http://127.0.0.1:${await listen(server)}`,
      forcePathStyle: true,
      region: 'us-east-1',
      defaultsMode: 'standard',
      credentials: { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' },
    };
    const client = new S3Client(config);
    Object.assign(s3, {
      client,
      config,
      requests: [],
      cutDownloadsAt: undefined,
      failIf: undefined,
    });
  });

  afterEach(() => {
    s3.client.destroy();
    server.close().closeAllConnections();
    rmSync(directory, { recursive: true });
  });
  return s3;
}

/** ListMultipartUploads, ListParts and AbortMultipartUpload, on the folders that s3rver keeps. */
function manageMultipart(context, uploadsFolder) {
  const { uploadId } = context.query;
  const path = (...names) => join(uploadsFolder, ...names);
  if (!uploadId) {
    const Upload = (existsSync(path()) ? readdirSync(path()) : [])
      .filter((id) => existsSync(path(id, 'key')))
      .map((UploadId) => ({
        UploadId,
        Key: readFileSync(path(UploadId, 'key'), 'utf8'),
        Initiated: statSync(path(UploadId, 'key')).mtime.toISOString(),
      }));
    return answerXml(context, 200, { ListMultipartUploadsResult: { Upload } });
  }
  if (!existsSync(path(uploadId))) {
    return answerXml(context, 404, { Error: { Code: 'NoSuchUpload' } });
  }
  if (context.method === 'DELETE') {
    rmSync(path(uploadId), { recursive: true, maxRetries: 3 });
    return void (context.status = 204);
  }
  const Part = readdirSync(path(uploadId))
    .filter((name) => name.endsWith('.md5'))
    .map((name) => ({
      PartNumber: parseInt(name),
      ETag: readFileSync(path(uploadId, name), 'utf8'),
      Size: statSync(path(uploadId, name.replace('.md5', ''))).size,
    }));
  answerXml(context, 200, { ListPartsResult: { Part } });
}

function answerXml(context, status, document) {
  const xml = (value) =>
    typeof value !== 'object'
      ? value
      : Object.entries(value)
          .flatMap(([name, items]) =>
            [items].flat().map((item) => `<${name}>${xml(item)}</${name}>`),
          )
          .join('');
  Object.assign(context, { status, body: xml(document) });
}
