// Whether the body of a Response is a whole file. A package proves that itself; plaintext cannot.
import { fault } from '../errors.js';

/** Of any other `Content-Encoding`, `fetch` passes the encoded bytes on. */
const DECODED = /^(identity|(x-)?gzip|deflate|br|zstd)?$/i;
const ANYWAY = 'To take its bytes as they are, pass response.body.';

/** @throws TypeError unless the body is the file that was asked for, from its first byte. */
export function requireBody({ type, ok, status, headers, body, bodyUsed }: Response) {
  if (type === 'opaque') throw new TypeError('A "no-cors" response is hidden. Fetch it with CORS.');
  if (!ok) throw new TypeError(`The response has the status ${status}, so it is not the file.`);
  if (status === 206) throw new TypeError(`The response is only part of a file. ${ANYWAY}`);
  if (bodyUsed) throw new TypeError("The response's body has been read already. Fetch it again.");
  if (!body) throw new TypeError('The response has no body.');
  const codings = headers.get('content-encoding') ?? '';
  if (!codings.split(',').every((coding) => DECODED.test(coding.trim()))) {
    throw new TypeError(`fetch does not undo the Content-Encoding "${codings}". ${ANYWAY}`);
  }
  return body;
}

/** `Content-Length` counts encoded bytes, and another origin shows it but hides the encoding. */
export function responseLength({ type, headers }: Response): number | undefined {
  return type === 'cors' || headers.has('content-encoding') ? undefined : contentLength(headers);
}

/**
 * Checks a body that has ended without an error, for the cases where that is no proof. Firefox
 * reports no cut in a compressed body that has a length, and Chromium gives HEAD an empty body.
 *
 * @throws `SIZE_MISMATCH`
 */
export function checkEnd({ headers }: Response, received: number): void {
  const stated = contentLength(headers) ?? received;
  const isFirefox = typeof navigator === 'object' && navigator.userAgent.includes('Firefox/');
  const isUnproved = isFirefox || (received === 0 && !headers.has('content-encoding'));
  if (received === stated || !isUnproved) return;
  throw fault(
    'SIZE_MISMATCH',
    `The response's Content-Length is ${stated}, but it gave ${received} bytes. If it was ` +
      'compressed, this browser cannot tell whether that is all. Pass the true "size".',
  );
}

function contentLength(headers: Headers): number | undefined {
  const length = headers.get('content-length') ?? '';
  return /^\d{1,15}$/.test(length) && !headers.has('transfer-encoding') ? +length : undefined;
}
