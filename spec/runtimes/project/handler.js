import { createGate } from 'sealpack/fetch';
import * as web from 'sealpack/web';
import gateOptions from './gate-options.js';
import { operationsOf, throughTransform, throughWebStream } from './operations.js';

// Outside any request, as the manual has it. There workerd allows no timer and no random bytes.
const gate = createGate(gateOptions);

async function answerWithDigest({ body }) {
  const digest = await crypto.subtle.digest('SHA-256', await new Response(body).arrayBuffer());
  return new Response(digest, { status: 201 });
}

/** The Fetch handler that every runtime serves. `sealpack` is left out where it cannot load. */
export function createHandler(sealpack) {
  const entries = {
    'sealpack/web': operationsOf(web, throughWebStream),
    sealpack: sealpack && operationsOf(sealpack, throughTransform),
  };

  async function operate(request) {
    const { entry, operation, args } = await request.json();
    try {
      return Response.json(await entries[entry][operation](...args));
    } catch (error) {
      return new Response([error, error.stack, error.cause].join('\n'), { status: 500 });
    }
  }

  return (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === '/upload') return gate.fetch(request, answerWithDigest);
    if (pathname === '/unread') return gate.fetch(request, () => new Response('Thanks.'));
    return operate(request);
  };
}
