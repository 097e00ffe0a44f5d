import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export interface Asset {
  readonly type: string;
  readonly body: Uint8Array;
}

const pathOf = (name: string) => fileURLToPath(new URL(`../pages/${name}`, import.meta.url));

/** The pages and what they load, by URL path. Nothing is written to disk. */
export async function loadAssets(makerPublicKey: string): Promise<Map<string, Asset>> {
  const file = async (name: string, type: string) => ({
    type: `${type}; charset=utf-8`,
    body: await readFile(pathOf(name)),
  });
  const bundle = async (name: string, type: string) => {
    const { outputFiles } = await build({
      entryPoints: [pathOf(name)],
      bundle: true,
      write: false,
      format: 'esm',
      target: 'es2022',
      define: { MAKER_PUBLIC_KEY: JSON.stringify(makerPublicKey) },
    });
    const body = Buffer.concat(outputFiles.map(({ contents }) => contents));
    return { type: `${type}; charset=utf-8`, body };
  };

  return new Map([
    ['/maker', await file('maker.html', 'text/html')],
    ['/receiver', await file('receiver.html', 'text/html')],
    ['/icon.svg', await file('icon.svg', 'image/svg+xml')],
    ['/style.css', await bundle('style.css', 'text/css')],
    ['/maker.js', await bundle('maker.ts', 'text/javascript')],
    ['/receiver.js', await bundle('receiver.ts', 'text/javascript')],
  ]);
}
