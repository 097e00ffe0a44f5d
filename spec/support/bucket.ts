// The part of S3's API that the specs use, for one bucket in memory. Where AWS and SeaweedFS differ
// it answers as AWS documents, so that the two together cover both.
import { createHash, randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { listen } from './helpers.ts';

const MIN_PART = 5 * 2 ** 20;

/** An array gives one element for each of its items. */
function xml(fields) {
  const element = (name, value) =>
    `<${name}>${typeof value === 'object' ? xml(value) : value}</${name}>`;
  return Object.entries(fields)
    .flatMap(([name, values]) => [values ?? []].flat().map((value) => element(name, value)))
    .join('');
}

const result = (Result) => ({ body: xml({ Result }) });
const error = (status, Code) => ({ status, body: xml({ Error: { Code } }) });
const textsOf = (body, name) => String(body).match(RegExp(`(?<=<${name}>)[^<]*`, 'g')) ?? [];

function stored(bytes, headers = {}) {
  const metadata = Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'));
  const etag = `"${createHash('md5').update(bytes).digest('hex')}"`;
  const LastModified = new Date().toISOString();
  return { bytes, LastModified, headers: { etag, ...Object.fromEntries(metadata) } };
}

/** The SDK sends a stream as "LENGTH\r\nBYTES\r\n", over and over, inside the body. */
async function bodyOf(request) {
  const body = Buffer.concat(await request.toArray());
  if (!request.headers['content-encoding']?.includes('aws-chunked')) return body;
  const chunks = [];
  for (let at = 0; ;) {
    const start = body.indexOf('\r\n', at) + 2;
    const length = parseInt(body.toString('latin1', at, start), 16);
    if (!length) return Buffer.concat(chunks);
    chunks.push(body.subarray(start, start + length));
    at = start + length + 2;
  }
}

export async function startBucketInMemory(name) {
  const [objects, uploads] = [new Map(), new Map()];

  function ofBucket({ query, body }) {
    if ('uploads' in query) {
      const Upload = [...uploads].map(([UploadId, { Key, Initiated }]) => ({
        UploadId,
        Key,
        Initiated,
      }));
      return result({ Upload });
    }
    if ('delete' in query) {
      for (const key of textsOf(body, 'Key')) objects.delete(key);
      return result({});
    }
    const keys = [...objects.keys()]
      .sort()
      .filter((key) => key > (query['continuation-token'] ?? ''));
    const page = keys.slice(0, Number(query['max-keys'] ?? 1000));
    return result({
      Contents: page.map((Key) => ({ Key, LastModified: objects.get(Key).LastModified })),
      NextContinuationToken: page.length < keys.length ? page.at(-1) : undefined,
    });
  }

  function ofUpload({ method, key, query, body }) {
    const { parts } = uploads.get(query.uploadId) ?? {};
    if (!parts) return error(404, 'NoSuchUpload');
    if (method === 'PUT') return { headers: (parts[query.partNumber] = stored(body)).headers };
    if (method === 'GET') {
      const Part = Object.entries(parts).map(([PartNumber, { bytes, headers }]) => ({
        PartNumber,
        Size: bytes.length,
        ETag: headers.etag,
      }));
      return result({ Part });
    }
    if (method === 'POST') {
      const joined = textsOf(body, 'PartNumber').map((number) => parts[number].bytes);
      if (joined.slice(0, -1).some(({ length }) => length < MIN_PART))
        return error(400, 'EntityTooSmall');
      objects.set(key, stored(Buffer.concat(joined)));
    }
    uploads.delete(query.uploadId);
    return method === 'POST' ? result({ Key: key }) : { status: 204 };
  }

  function ofObject({ method, key, query, headers, body }) {
    if ('uploads' in query) {
      const UploadId = randomUUID();
      uploads.set(UploadId, { Key: key, Initiated: new Date().toISOString(), parts: {} });
      return result({ Key: key, UploadId });
    }
    if (method === 'DELETE') return (objects.delete(key), { status: 204 });
    if (method === 'PUT')
      return { headers: objects.set(key, stored(body, headers)).get(key).headers };

    const object = objects.get(key);
    if (!object) return error(404, 'NoSuchKey');
    const { 'if-match': etag = object.headers.etag, range } = headers;
    if (etag !== object.headers.etag) return error(412, 'PreconditionFailed');
    const [first = 0, last = Infinity] = range?.match(/\d+/g).map(Number) ?? [];
    const bytes = object.bytes.subarray(first, last + 1);
    return { status: range ? 206 : 200, headers: object.headers, body: bytes };
  }

  const server = createServer(async (request, response) => {
    const body = await bodyOf(request).catch(() => undefined);
    if (!body) return;
    const { pathname, searchParams } = new URL(request.url, 'http://127.0.0.1');
    const [key, query] = [pathname.slice(name.length + 2), Object.fromEntries(searchParams)];
    const route = !key ? ofBucket : query.uploadId ? ofUpload : ofObject;
    const answer = route({ method: request.method, headers: request.headers, key, query, body });
    const headers = { ...answer.headers, 'content-length': answer.body?.length ?? 0 };
    response.writeHead(answer.status ?? 200, headers).end(answer.body);
  });
  return { port: await listen(server), stop: () => server.close().closeAllConnections() };
}
