import type { Archive } from 'sealpack/zip';
import { refuse, toLabel, toTheme, type Theme } from '../rules.js';

/** Reads and checks the manifest.json of a theme, without decrypting its other files. */
export async function readManifest(archive: Archive): Promise<Theme> {
  const entry = archive.entries.find(({ name }) => name === 'manifest.json');
  if (!entry) refuse('The ZIP has no manifest.json.');
  if (entry.size > 65536) refuse("The ZIP's manifest.json is over 64 KiB.");

  const theme = toTheme(parse(await archive.read(entry.name)));
  const label = toLabel(archive.header.metadata);
  // Otherwise an old theme could pass the version check under a new header.
  if (theme.name !== label.name || theme.version !== label.version) {
    refuse("The ZIP's manifest.json and the package's header differ in name or version.");
  }
  return theme;
}

function parse(bytes: Uint8Array): unknown {
  try {
    // Unlike toString(), this drops the byte order mark that editors on Windows add.
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    refuse("The ZIP's manifest.json is not JSON.");
  }
}
