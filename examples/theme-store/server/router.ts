import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { SealpackError } from 'sealpack';
import { SECURITY_HEADERS, sendText, type Route } from './respond.js';

// A site that points its own name at 127.0.0.1 must not get packages signed.
const LOOPBACK = /^(127\.0\.0\.1|localhost)(:\d+)?$/;

/** Serves routes that are named like `GET /maker`, or `* /uploads` for all at and below a path. */
export function router(routes: ReadonlyMap<string, Route>): RequestListener {
  async function dispatch(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method = '', url = '', headers } = request;
    const path = url.replace(/\?.*/s, '');
    const route = routes.get(`${method} ${path}`) ?? routes.get(`* /${path.split('/')[1]}`);
    if (!LOOPBACK.test(headers.host ?? '')) sendText(response, 421, 'Use 127.0.0.1 or localhost.');
    else if (route) await route(request, response);
    else sendText(response, 404, 'There is no such page.');
  }

  return (request, response) => {
    response.setHeaders(SECURITY_HEADERS);
    dispatch(request, response).catch((error: unknown) => {
      if (error instanceof SealpackError && error.code === 'ERR_SEALPACK_REJECTED') {
        sendText(response, 422, error.message);
        return;
      }
      console.error(error);
      if (response.headersSent) response.destroy();
      else sendText(response, 500, 'The server failed.');
    });
  };
}
