import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { ROOT } from '../support/helpers.ts';

const FOLDER = join(ROOT, 'spec/types');
const files = readdirSync(FOLDER).filter((name) => name.endsWith('.mts'));

/** Each entry point's source, since the specs build no declarations. */
function entryPoints() {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json')));
  const entries = Object.entries(exports).filter(([, { types }]) => types);
  return entries.map(([name, { types }]) => [
    `sealpack${name.slice(1)}`,
    [join(ROOT, types.replace('dist', 'lib').replace('.d.ts', '.ts'))],
  ]);
}

describe('a program in TypeScript', function () {
  this.timeout(120_000);
  let program;

  before(() => {
    const { options } = ts.convertCompilerOptionsFromJson(
      { target: 'es2022', module: 'nodenext', types: ['node'], strict: true, noEmit: true },
      ROOT,
    );
    program = ts.createProgram(
      files.map((name) => join(FOLDER, name)),
      {
        ...options,
        exactOptionalPropertyTypes: true,
        typeRoots: [join(ROOT, 'node_modules/@types')],
        paths: Object.fromEntries(entryPoints()),
      },
    );
  });
  after(() => (program = undefined));

  for (const name of files) {
    it(`compiles: ${name}`, () => {
      const file = program.getSourceFile(join(FOLDER, name));
      const found = [
        ...program.getSyntacticDiagnostics(file),
        ...program.getSemanticDiagnostics(file),
      ];
      expect(ts.formatDiagnostics(found, ts.createCompilerHost({}))).to.equal('');
    });
  }
});
