import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// What each folder of lib/ may import besides itself and the small files at the top of lib/.
const CORE = ['core', 'keys', 'crypto', 'format'];
const MAY_IMPORT = {
  format: [],
  crypto: ['format'],
  keys: ['crypto', 'format'],
  core: ['keys', 'crypto', 'format'],
  web: CORE,
  streams: CORE,
  files: CORE,
  http: CORE,
  classic: ['streams', ...CORE],
  cli: ['files', 'classic', ...CORE],
};
const RUNS_IN_BROWSERS = ['format', 'crypto', 'keys', 'core', 'web'];

function layer(folder, inBrowsers) {
  const others = Object.keys(MAY_IMPORT).filter(
    (other) => other !== folder && !MAY_IMPORT[folder].includes(other),
  );
  const patterns = [
    {
      regex: `\\.\\./((${others.join('|')})/|index\\.js)`,
      message: 'Imports point one way: shells, core, keys, crypto, format.',
    },
    inBrowsers && {
      regex: '^node:|^readable-stream$|node-backend',
      message: 'This code also runs in browsers.',
    },
  ];
  return {
    'no-restricted-imports': ['error', { patterns: patterns.filter(Boolean) }],
    'no-restricted-globals': [
      'error',
      ...(inBrowsers ? ['Buffer', 'process', 'setImmediate'] : []),
    ],
  };
}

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
  Object.keys(MAY_IMPORT).map((folder) => ({
    files: [`lib/${folder}/**/*.ts`],
    rules: layer(folder, RUNS_IN_BROWSERS.includes(folder)),
  })),
  {
    files: ['lib/crypto/node-backend.ts'],
    rules: { ...layer('crypto', false), 'no-restricted-globals': 'off' },
  },
);
