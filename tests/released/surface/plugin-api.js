// The plugin API, from the postern.d.ts that the binary puts into a new plugin.

import { join } from 'node:path';

import ts from 'typescript';

import { newFolder, runCommand } from '../harness.js';
import { objectOf } from './schemas.js';

/** @typedef {import('./compare.js').Schema} Schema */

/**
 * Which way the other types go follows from where these use them.
 * @type {Record<string, import('./compare.js').Direction>}
 */
const DIRECTIONS = { Plugin: 'input', Manifest: 'input', Hooks: 'output', GatewayEvents: 'output' };
const { TypeFlags, SymbolFlags } = ts;

/**
 * @param {string} file
 * @returns {import('./compare.js').Surface}
 */
export function describeDeclarations(file) {
  const program = ts.createProgram([file], { strict: true, lib: ['lib.es2020.d.ts'], types: [] });
  const checker = program.getTypeChecker();
  const source = /** @type {ts.SourceFile} */ (program.getSourceFile(file));
  /** @type {Record<string, Schema>} */
  const schemas = {};

  /** @type {(type: ts.Type) => Schema} */
  function schemaOf(type) {
    if (type.isUnion()) return { anyOf: type.types.filter(({ flags }) => !(flags & TypeFlags.Undefined)).map(schemaOf) };
    if (type.isStringLiteral() || type.isNumberLiteral()) return { type: typeof type.value, enum: [type.value] };
    if (type.flags & TypeFlags.StringLike) return { type: 'string' };
    if (type.flags & TypeFlags.BooleanLike) return { type: 'boolean' };
    if (type.flags & (TypeFlags.Number | TypeFlags.Null)) return { type: checker.typeToString(type) };
    // What is left of the simple types is void, unknown, or depends on a type parameter.
    if (!(type.flags & (TypeFlags.Object | TypeFlags.Intersection))) return {};
    const argumentsOf = () => checker.getTypeArguments(/** @type {ts.TypeReference} */ (type)).map(schemaOf);
    if (checker.isTupleType(type)) return { type: 'Array', items: { anyOf: argumentsOf() } };
    const symbol = type.getSymbol();
    if (!symbol || !(symbol.flags & SymbolFlags.Interface)) return membersOf(type);
    if (symbol.declarations?.[0].getSourceFile() !== source) {
      const isGeneric = /** @type {ts.ObjectType} */ (type).objectFlags & ts.ObjectFlags.Reference;
      return { type: symbol.name, items: isGeneric ? argumentsOf()[0] : undefined };
    }
    const $ref = `plugin API ${symbol.name}`;
    if (!schemas[$ref]) {
      // An interface may contain itself.
      schemas[$ref] = {};
      schemas[$ref] = membersOf(checker.getDeclaredTypeOfSymbol(symbol));
    }
    return { $ref };
  }

  /** @type {(type: ts.Type) => Schema} */
  function membersOf(type) {
    const [call] = type.getCallSignatures();
    if (call) {
      const parameters = call.parameters.map((parameter, index) => {
        const { questionToken, dotDotDotToken } = /** @type {ts.ParameterDeclaration} */ (parameter.valueDeclaration);
        return {
          name: String(index + 1),
          schema: schemaOf(checker.getTypeOfSymbol(parameter)),
          isRequired: !questionToken && !dotDotDotToken,
        };
      });
      return { type: 'function', takes: objectOf(parameters), gives: schemaOf(call.getReturnType()) };
    }
    const fields = type.getProperties().map((field) => ({
      name: field.name,
      schema: schemaOf(checker.getTypeOfSymbol(field)),
      isRequired: !(field.flags & SymbolFlags.Optional),
    }));
    const rest = type.getStringIndexType();
    return { ...objectOf(fields), additionalProperties: rest && schemaOf(rest) };
  }

  const entries = checker
    .getExportsOfModule(/** @type {ts.Symbol} */ (checker.getSymbolAtLocation(source)))
    .map((it) => [`plugin type ${it.name}`, { [DIRECTIONS[it.name] ?? 'either']: schemaOf(checker.getDeclaredTypeOfSymbol(it)) }]);
  return { entries: Object.fromEntries(entries), schemas };
}

export function describePluginApi() {
  const folder = newFolder();
  runCommand(folder, ['plugin', 'new', 'example']);
  return describeDeclarations(join(folder, 'example/src/postern.d.ts'));
}
