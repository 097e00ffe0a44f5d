/* global Bun, Deno */
// Serves the handler with Bun's or Deno's own server, and prints its port.
import * as sealpack from 'sealpack';
import { createHandler } from './handler.js';

const handler = createHandler(sealpack);
const address = { hostname: '127.0.0.1', port: 0 };
const announce = ({ port }) => console.log(JSON.stringify({ port }));

if ('Bun' in globalThis) announce(Bun.serve({ ...address, fetch: handler }));
else Deno.serve({ ...address, onListen: announce }, handler);
