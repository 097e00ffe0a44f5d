import { generateKeyPair } from 'sealpack';
import { makePackage, type MakerKeys } from './maker.js';

const THEME = { name: 'Harbour', version: '2.0.0', colour: '#2563eb' };

/** Wrong files for a visitor to try, by file name. */
export async function makeSamples(keys: MakerKeys): Promise<Map<string, Buffer>> {
  const forger = await generateKeyPair('ed25519');
  const otherServer = await generateKeyPair('x25519');
  // The opening box of an MP4 file, then nothing to watch.
  const video = Buffer.alloc(8 * 2 ** 20);
  video.write('\0\0\0\x18ftypmp42\0\0\0\0mp42isom', 'latin1');

  return new Map([
    ['renamed-video.theme', video],
    ['old-version.theme', await makePackage({ ...THEME, version: '1.4.0' }, keys)],
    ['forged.theme', await makePackage(THEME, { ...keys, signWith: forger.privateKey })],
    ['another-server.theme', await makePackage(THEME, { ...keys, to: otherServer.publicKey })],
  ]);
}
