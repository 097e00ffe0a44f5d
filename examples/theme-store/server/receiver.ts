import { buffer } from 'node:stream/consumers';
import type { KeyInput } from 'sealpack';
import { createGate } from 'sealpack/http';
import { headerRules, refuse, toLabel, toTheme, type Label, type Theme } from '../rules.js';
import { sendJson, type Route } from './respond.js';
import type { Shelf } from './shelf.js';
import { unzip } from './unzip.js';

export interface ReceiverKeys {
  /** The receiver's private key. */
  readonly key: KeyInput;
  /** The maker's public key. */
  readonly signedBy: KeyInput;
}

/** The upload route. The gate answers preflights and every refusal, those thrown here included. */
export function receiveThemes(keys: ReceiverKeys, shelf: Shelf): Route {
  const gate = createGate({ ...headerRules, ...keys });
  return (request, response) =>
    gate.receive(request, response, async ({ header, body }) => {
      // `limits.maxSize` bounds this buffer. Larger packages would go to a file.
      const files = unzip(await buffer(body));
      const theme = readManifest(files.get('manifest.json'), toLabel(header.metadata));
      sendJson(response, 201, await shelf.install(theme, files));
    });
}

function readManifest(bytes: Buffer | undefined, label: Label): Theme {
  if (!bytes) refuse('The ZIP has no manifest.json.');
  if (bytes.length > 65536) refuse("The ZIP's manifest.json is over 64 KiB.");
  let json: unknown;
  try {
    json = JSON.parse(bytes.toString());
  } catch {
    refuse("The ZIP's manifest.json is not JSON.");
  }
  const theme = toTheme(json);
  // Otherwise an old theme could pass the version check under a new header.
  if (theme.name !== label.name || theme.version !== label.version) {
    refuse("The ZIP's manifest.json and the package's header differ in name or version.");
  }
  return theme;
}
