// The messages of tus 1.0. `Server` of @tus/server is not used: it has no hook on a request's body,
// lets go of its lock before an upload is finished, and knows nothing of an upload after that.
import { Metadata, type Upload } from '@tus/server';
import type { Call } from '../gate/call.js';
import { STATE_HEADER, TUS_HEADER, TUS_VERSION, type UploadState } from '../gate/resumable.js';
import { plainReply, type Reply } from './reply.js';
import type { Store } from './stores/index.js';

const METHODS = ['POST', 'HEAD', 'PATCH', 'DELETE'] as const;
const BYTES_TYPE = 'application/offset+octet-stream';
/** Not concatenation: a part from the middle of a package has no header to be judged by. */
const EXTENSIONS = /^(creation(-with-upload|-defer-length)?|termination|expiration)$/;

/** A request that is well formed. */
export interface TusRequest {
  readonly method: (typeof METHODS)[number];
  /** Every PATCH has one. */
  readonly offset: number | undefined;
  /** Of the whole upload. */
  readonly length: number | undefined;
  readonly contentLength: number | undefined;
  readonly metadata: Upload['metadata'];
  /** Whether the body is a part of the upload. */
  readonly hasBytes: boolean;
}

/** What a HEAD tells of an upload. */
export interface Extent {
  readonly offset: number;
  readonly size?: number | undefined;
  readonly metadata?: Upload['metadata'];
}

export const REPLIES = {
  unknown: () => plainReply(404, 'There is no such upload.\n'),
  expired: () => plainReply(410, 'The upload has expired.\n'),
  wrongOffset: () => plainReply(409, 'The upload is not at this offset. Ask with HEAD.\n'),
  wrongLength: () => plainReply(400, 'The upload cannot have this Upload-Length.\n'),
  pastTheEnd: () => plainReply(413, "The request goes past the upload's end.\n"),
  busy: () => plainReply(423, 'The upload is busy. Try again soon.\n'),
};

/** Reads a request's headers. Where they break the protocol, it gives the answer instead. */
export function readRequest(call: Call, store: Store): TusRequest | Reply {
  const { httpHeader } = call;
  // Not for any method: applications let OPTIONS pass with no login.
  const override = call.method === 'POST' ? httpHeader('x-http-method-override') : undefined;
  const method = METHODS.find((name) => name === (override ?? call.method));
  if (!method) {
    const allow = ['OPTIONS', ...METHODS].join(', ');
    return plainReply(405, 'This address only takes uploads.\n', { allow });
  }
  if (httpHeader(TUS_HEADER) !== TUS_VERSION) {
    const reason = `This address takes uploads with "Tus-Resumable: ${TUS_VERSION}".\n`;
    return plainReply(412, reason, { 'tus-version': TUS_VERSION });
  }

  const names = ['upload-offset', 'upload-length', 'content-length'];
  const numbers = names.map((name) => numberOf(httpHeader(name)));
  if (numbers.includes(NaN)) return malformed(`${names[numbers.findIndex(Number.isNaN)]} is wrong`);
  const [offset, length, contentLength] = numbers;
  const hasBytes = httpHeader('content-type')?.split(';')[0]?.trim().toLowerCase() === BYTES_TYPE;
  const request = { method, offset, length, contentLength, hasBytes, metadata: undefined };

  if (method === 'PATCH' && !hasBytes) return plainReply(415, `A PATCH must be ${BYTES_TYPE}.\n`);
  if (method === 'PATCH' && offset === undefined) return malformed('a PATCH needs Upload-Offset');
  return method === 'POST' ? readCreation(request, call, store) : request;
}

function readCreation(request: TusRequest, { httpHeader }: Call, store: Store): TusRequest | Reply {
  if (httpHeader('upload-concat')) {
    return plainReply(501, 'Uploads cannot be concatenated. Turn parallel uploads off.\n');
  }
  const deferral = httpHeader('upload-defer-length');
  if (deferral !== (request.length === undefined ? '1' : undefined)) {
    return malformed('a POST needs either Upload-Length or "Upload-Defer-Length: 1"');
  }
  if (deferral && !store.extensions.includes('creation-defer-length')) {
    return plainReply(501, 'This receiver needs Upload-Length when an upload is created.\n');
  }
  const pairs = httpHeader('upload-metadata')?.trim();
  try {
    return { ...request, metadata: pairs ? Metadata.parse(pairs) : undefined };
  } catch {
    return malformed('Upload-Metadata must be "key base64,key base64", with each key once');
  }
}

/** NaN for text that is no whole number. */
function numberOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  return /^\d+$/.test(text) ? Number(text) : NaN;
}

function malformed(reason: string): Reply {
  return plainReply(400, `Not a tus request: ${reason}.\n`);
}

/**
 * The problem of a request that stalled or broke off, as a 409. At that tus clients ask for the
 * offset and go on, and at a 408 they give up.
 */
export function interrupted(refusal: Reply): Reply {
  const problem = JSON.parse(Buffer.from(refusal.body).toString()) as object;
  const body = JSON.stringify({ ...problem, title: 'Conflict', status: 409 });
  return { ...refusal, status: 409, body };
}

/** The answer to OPTIONS. */
export function capabilities(store: Store, maxLength: number): Reply {
  return plainReply(204, '', {
    'tus-version': TUS_VERSION,
    'tus-extension': store.extensions.filter((name) => EXTENSIONS.test(name)).join(','),
    'tus-max-size': String(maxLength),
  });
}

/** The answer to a HEAD. It shows no upload as complete that is not accepted. */
export function describe(state: UploadState, { offset, size, metadata }: Extent): Reply {
  const isShort = state !== 'receiving' && state !== 'accepted';
  const pairs = metadata && Metadata.stringify(metadata);
  return plainReply(200, '', {
    [STATE_HEADER]: state,
    'upload-offset': String(isShort ? Math.max((size ?? offset) - 1, 0) : offset),
    ...(size ? { 'upload-length': String(size) } : { 'upload-defer-length': '1' }),
    ...(pairs && { 'upload-metadata': pairs }),
  });
}

/** The time at which an upload expires, as `Date.now()` counts. */
export function expiryOf({ creation_date }: Upload, { expiry }: Store): number {
  return (creation_date ? Date.parse(creation_date) : Date.now()) + expiry;
}

/** An upload's `Upload-Metadata`, for the handler. A stranger chose its keys, so it inherits none. */
export function metadataOf({ metadata }: Upload): Readonly<Record<string, string | null>> {
  return Object.freeze(Object.assign(Object.create(null) as object, metadata));
}
