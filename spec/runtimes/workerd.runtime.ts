import { writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { build } from 'esbuild';
import { gateSpecs } from './support/gate-specs.ts';
import { librarySpecs } from './support/library-specs.ts';
import { inProject, installed } from './support/project.ts';
import { useServer } from './support/server.ts';

/** Leaves Node's modules to workerd. It has no `require`, so that goes through an ES module. */
const nodeModules = {
  name: 'node-modules',
  setup(builder) {
    builder.onResolve({ filter: /^[\w:/]+$/ }, ({ path, kind }) => {
      if (!isBuiltin(path)) return undefined;
      const name = path.replace(/^(node:)?/, 'node:');
      return kind === 'require-call'
        ? { path: name, namespace: 'required' }
        : { path: name, external: true };
    });
    builder.onLoad({ filter: /./, namespace: 'required' }, ({ path }) => ({
      contents: `import builtin from '${path}'; module.exports = builtin;`,
    }));
  },
};

/** Bundles a Worker with the export conditions of Wrangler, and gives the command that serves it. */
async function workerd(name, { date, flags }) {
  await build({
    entryPoints: [inProject(`${name}.js`)],
    outfile: inProject(`${name}.bundle.js`),
    bundle: true,
    format: 'esm',
    conditions: ['workerd', 'worker', 'browser'],
    plugins: flags.includes('nodejs_compat') ? [nodeModules] : [],
  });
  const config = `
    using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      sockets = [(name = "http", address = "127.0.0.1:0", service = "main")],
      services = [
        (name = "internet", network = (allow = [])),
        (name = "main", worker = (
          modules = [(name = "main.js", esModule = embed "${name}.bundle.js")],
          compatibilityDate = "${date}",
          compatibilityFlags = ${JSON.stringify(flags)},
        )),
      ],
    );`;
  writeFileSync(inProject(`${name}.capnp`), config);
  return [installed('.bin/workerd'), 'serve', '--control-fd=1', `${name}.capnp`];
}

describe('on workerd', () => {
  // From 2026-08-04 on, nodejs_compat is the default.
  const server = useServer(() => workerd('worker', { date: '2025-01-01', flags: [] }));

  describe('sealpack/web', () => librarySpecs(server.caller('sealpack/web')));
  describe('sealpack/fetch', () => gateSpecs(server));
});

describe('on workerd with nodejs_compat', () => {
  const server = useServer(() =>
    workerd('worker-with-node', { date: '2026-03-17', flags: ['nodejs_compat'] }),
  );

  for (const entry of ['sealpack', 'sealpack/web']) {
    describe(entry, () => librarySpecs(server.caller(entry)));
  }
  describe('sealpack/fetch', () => gateSpecs(server));
});
