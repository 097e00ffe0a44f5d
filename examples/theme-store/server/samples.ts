import { generateKeyPair } from 'sealpack';
import { sendPackage, type MakerKeys, type Order } from './maker.js';
import { sendDownload, type Route } from './respond.js';

const theme = { name: 'Harbour', version: '2.0.0', colour: '#2563eb' };

/** Files for a visitor to try, by route: four wrong ones, and one that is large enough to pause. */
export async function sampleRoutes(keys: MakerKeys, scratch: string): Promise<Map<string, Route>> {
  const forger = await generateKeyPair('ed25519');
  const otherServer = await generateKeyPair('x25519');
  const orders: Order[] = [
    { fileName: 'old-version.theme', theme: { ...theme, version: '1.4.0' }, keys },
    { fileName: 'forged.theme', theme, keys: { ...keys, signWith: forger.privateKey } },
    { fileName: 'another-server.theme', theme, keys: { ...keys, to: otherServer.publicKey } },
    { fileName: 'large.theme', theme, keys, videoSize: 512 * 2 ** 20 },
  ];

  const routes = new Map<string, Route>();
  for (const order of orders) {
    routes.set(`GET /samples/${order.fileName}`, (_, response) =>
      sendPackage(response, order, scratch),
    );
  }
  return routes.set('GET /samples/renamed-video.theme', (_, response) => {
    // The opening box of an MP4 file, then nothing to watch.
    const video = Buffer.alloc(8 * 2 ** 20);
    video.write('\0\0\0\x18ftypmp42\0\0\0\0mp42isom', 'latin1');
    return sendDownload(response, 'renamed-video.theme', video.length, [video]);
  });
}
