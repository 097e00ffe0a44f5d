import { existsSync, readFileSync } from 'node:fs';
import { builtinModules } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript';
import typescript from 'typescript-eslint';

// What each folder of lib/ may import besides itself, errors.ts and types.ts.
const CORE = ['core', 'keys', 'crypto', 'format', 'util'];
const MAY_IMPORT = {
  util: [],
  format: CORE.slice(4),
  crypto: CORE.slice(3),
  keys: CORE.slice(2),
  core: CORE.slice(1),
  gate: CORE,
  node: CORE,
  web: CORE,
  upload: ['web', 'gate', ...CORE],
  http: ['gate', 'node', ...CORE],
  fetch: ['gate', ...CORE],
  tus: ['http', 'fetch', 'gate', 'node', ...CORE],
  zip: ['node', ...CORE],
  classic: ['node', ...CORE],
  cli: ['zip', 'classic', 'upload', 'gate', 'node', ...CORE],
};
const PORTABLE = [...CORE, 'gate', 'web', 'upload', 'fetch'];
const OF_NODE = `^(node:.*|(${builtinModules.filter((name) => !name.includes('/')).join('|')})(\\x2f.*)?|readable-stream|commander)$`;

/** Holds for `import()` as for `import`. A selector cannot contain a slash, hence \x2f. */
function layer(mayImport, isPortable) {
  const others = Object.keys(MAY_IMPORT).filter((folder) => !mayImport.includes(folder));
  const patterns = [
    {
      regex: `\\.\\x2f((${others.join('|')})\\x2f|\\.\\.\\x2findex\\.js)|^(\\.\\.\\x2findex\\.js|sealpack)$`,
      message: 'Imports point one way: see docs/architecture.md.',
    },
    ...(isPortable ? [{ regex: OF_NODE, message: 'This code also runs in browsers.' }] : []),
  ];
  return {
    'no-restricted-imports': ['error', { patterns }],
    'no-restricted-syntax': [
      'error',
      ...patterns.map(({ regex, message }) => ({
        selector: `ImportExpression[source.value=/${regex}/]`,
        message,
      })),
    ],
    'no-restricted-globals': [
      'error',
      ...(isPortable ? ['Buffer', 'process', 'setImmediate', 'require', 'global'] : []),
    ],
  };
}

/** The modules of ours that a file names: by `import`, `import type`, `import()` or `export from`. */
function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(file, 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => resolve(dirname(file), fileName.replace(/\.js$/, '.ts')))
    .filter(existsSync);
}

/** The usual plugins pass over type imports, and a circle of those is as hard to read as any. */
const noCircle = {
  create: (context) => ({
    Program(node) {
      // A search by breadth: the loop also visits what is added to the map while it runs.
      const paths = new Map([[context.filename, []]]);
      for (const [file, before] of paths) {
        const path = [...before, relative('lib', file)];
        for (const next of importsOf(file)) {
          if (next === context.filename) {
            return context.report({ node, message: `A circle of imports: ${path.join(' > ')}.` });
          }
          if (!paths.has(next)) paths.set(next, path);
        }
      }
    },
  }),
};

export default defineConfig(
  globalIgnores(['dist', 'coverage', '**/node_modules']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['spec/**/*.ts'],
    extends: [typescript.configs.recommended],
    // chai's assertions are expressions.
    rules: { '@typescript-eslint/no-unused-expressions': 'off' },
  },
  {
    files: ['lib/**/*.ts', 'examples/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      // It asks for `!`, which the strict rules forbid.
      '@typescript-eslint/non-nullable-type-assertion-style': 'off',
    },
  },
  {
    files: ['lib/**/*.ts'],
    plugins: { sealpack: { rules: { 'no-circle': noCircle } } },
    rules: { 'sealpack/no-circle': 'error' },
  },
  // Every entry point loads what is at the top of lib/, so a new file there is portable too.
  { files: ['lib/*.ts'], ignores: ['lib/index.ts'], rules: layer([], true) },
  Object.entries(MAY_IMPORT).map(([folder, others]) => ({
    files: [`lib/${folder}/**/*.ts`],
    rules: layer([folder, ...others], PORTABLE.includes(folder)),
  })),
  // The entry point sealpack/web, which adds the upload client.
  { files: ['lib/web/index.ts'], rules: layer(['web', 'upload', ...MAY_IMPORT.web], true) },
  // The "node" condition of sealpack/fetch, which adds Node's cipher.
  { files: ['lib/fetch/node.ts'], rules: layer(['fetch', 'node', ...MAY_IMPORT.fetch], false) },
);
