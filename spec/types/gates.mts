// Only compiled, never run: the types of a schema and of a context reach every part of a gate.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Readable } from 'node:stream';
import type { Header, Metadata } from 'sealpack';
import * as onFetch from 'sealpack/fetch';
import * as onHttp from 'sealpack/http';
import * as onTus from 'sealpack/tus';
import { z } from 'zod';
import { exactly } from './exactly.mjs';

declare const key: string;
declare const request: IncomingMessage;
declare const response: ServerResponse;
declare const webRequest: Request;
declare const shop: Shop;

type Shop = { key: string; newest: number };
type Theme = { slug: string; version: number };
const [isShop, isTheme, isMetadata] = [exactly<Shop>(), exactly<Theme>(), exactly<Metadata>()];
const metadataSchema = z.object({ slug: z.string(), version: z.number() });
const plain = { key, signedBy: key, limits: { maxSize: 1 } };
const answer = (..._checks: true[]) => new Response();

// With no annotation, a handler has the schema's type, and that of its own call's context.
await onHttp
  .createGate({ ...plain, metadataSchema })
  .receive(
    request,
    response,
    ({ header, context }) => answer(isTheme(header.metadata), isShop(context)),
    { context: shop },
  );
await onFetch
  .createGate({
    ...plain,
    metadataSchema,
    onOutcome: ({ header }) => header && isTheme(header.metadata),
  })
  .fetch(webRequest, ({ header, context }) => answer(isTheme(header.metadata), isShop(context)), {
    context: shop,
  });

// One annotation gives the context's type to the callbacks after it, and to each call.
const ofShops = onFetch.createGate({
  ...plain,
  metadataSchema,
  key: (_, { context }: { context: Shop }) => context.key,
  validate: ({ metadata }, { context }) => answer(isTheme(metadata), isShop(context)),
  onOutcome: ({ context }) => isShop(context),
});
exactly<onFetch.Gate<Theme, Shop>>()(ofShops);
await ofShops.fetch(webRequest, ({ context }) => answer(isShop(context)), { context: shop });
// @ts-expect-error This gate needs a context.
await ofShops.fetch(webRequest, () => answer());
// @ts-expect-error That is no shop.
await ofShops.fetch(webRequest, () => answer(), { context: 'shop' });

// Or name the types. A logger that is written for any gate fits.
declare const log: (outcome: onHttp.Outcome<unknown>) => void;
onFetch.createGate<Theme, Shop>({
  ...plain,
  metadataSchema,
  key: (_, { context }) => context.key,
  onOutcome: log,
});
onHttp
  .createGate({ ...plain, metadataSchema, onOutcome: log })
  .receive(request, response, ({ header }) => isTheme(header.metadata));

declare const store: onTus.GateOptions['store'];
const resumable = onTus.createGate({ ...plain, path: '/', store, metadataSchema });
await resumable.receive(
  request,
  response,
  ({ header, context, uploadMetadata }) =>
    answer(
      isTheme(header.metadata),
      isShop(context),
      exactly<string | null>()(uploadMetadata.filename ?? null),
    ),
  { owner: 'one', context: shop },
);
await resumable.fetch(webRequest, ({ header }) => isTheme(header.metadata));

// What was written before gates had these type parameters.
declare const header: Header;
declare const body: Readable;
declare const derived: ReturnType<typeof onFetch.createGate>;
declare const request2: Http2ServerRequest;
declare const response2: Http2ServerResponse;
const handler = (upload: onHttp.Upload) => isMetadata(upload.header.metadata);
handler({ header, body });
const released: onHttp.Gate = onHttp.createGate(plain satisfies onHttp.GateOptions);
await released.receive(request, response, handler, undefined);
await onHttp
  .createGate<Http2ServerRequest>(plain)
  .receive(request2, response2, handler, { source: body });
await derived.fetch(webRequest, (upload: onFetch.Upload) =>
  answer(isMetadata(upload.header.metadata)),
);
exactly<onFetch.Gate>()(derived);
const storing = (upload: onTus.Upload) => isMetadata(upload.header.metadata);
storing({ id: 'one', header, body });
await onTus.createGate({ ...plain, path: '/', store }).receive(request, response, storing);
export const passOn = (...args: Parameters<onHttp.Gate['receive']>) => released.receive(...args);
