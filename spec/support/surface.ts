// What a package's users can name: its values, its types with their members, and its flags.
import { join } from 'node:path';
import ts from 'typescript';
import { exec } from './cli.ts';

const ENTRIES = ['', '/web', '/http', '/fetch', '/tus', '/zip', '/classic'];

/** For each entry point, lines such as `type Limits`, `Limits.maxSize` and `value encrypt`. */
export function exportsIn(root) {
  const sourceOf = (entry) => join(root, `lib${entry}/index.ts`);
  const settings = { module: ts.ModuleKind.NodeNext, lib: ['lib.es5.d.ts'], types: [] };
  const program = ts.createProgram(ENTRIES.map(sourceOf), settings);
  const checker = program.getTypeChecker();
  const isOurs = ({ name, declarations = [] }) =>
    /^[a-z]/.test(name) &&
    declarations.some(
      (node) =>
        join(node.getSourceFile().fileName).startsWith(join(root, 'lib')) &&
        !node.getFullText().includes('@internal'),
    );

  function linesOf(exported) {
    const isAlias = exported.flags & ts.SymbolFlags.Alias;
    const symbol = isAlias ? checker.getAliasedSymbol(exported) : exported;
    const members = checker.getDeclaredTypeOfSymbol(symbol).getProperties().filter(isOurs);
    return [
      `${symbol.flags & ts.SymbolFlags.Value ? 'value' : 'type'} ${exported.name}`,
      ...members.map(({ name }) => `${exported.name}.${name}`),
    ];
  }

  return Object.fromEntries(
    ENTRIES.map((entry) => {
      const module = checker.getSymbolAtLocation(program.getSourceFile(sourceOf(entry)));
      return [`sealpack${entry}`, checker.getExportsOfModule(module).flatMap(linesOf).sort()];
    }),
  );
}

/** A command's flags, from its help. One that ends in = takes a value. */
export async function flagsOf(cli, command) {
  const { stdout } = await exec(process.execPath, [cli, command, '--help']);
  return [...stdout.matchAll(/^ {2}((?:-\w, )?--[a-z-]+)( <)?/gm)].map(
    ([, flag, value]) => flag.replace(' ', '') + (value ? '=' : ''),
  );
}
