// A package's public types as plain data, which names no internal file and so outlives any rearrangement of them.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { API, ElementFlags, ModifierFlags, ObjectFlags, SymbolFlags, TypeFlags } from 'typescript/sync'

/** `#Name` refers to a shape in the table. Other text is a primitive, a literal or a type that is compared as written. */
export type Ref = string

export interface Signature {
  takes: Ref[]
  needs: number
  rest?: true
  gives: Ref
  typeParameters?: number
}

export interface Shape {
  anyOf?: Ref[]
  /** A generic type of the platform's, such as `Promise`, with its arguments in `of`. */
  library?: string
  of?: Ref[]
  /** The constraint of a type parameter. */
  bound?: Ref
  /** An optional member's name ends in `?`. An index signature's is `[KEY]`. */
  members?: Record<string, Ref>
  calls?: Signature[]
  constructs?: Signature[]
  /** It has private members, so no program can write one of its own. */
  nominal?: true
}

export interface Types {
  /** By `value ENTRY NAME` or `type ENTRY NAME`. */
  exports: Record<string, Ref>
  shapes: Record<Ref, Shape>
}

export const entryPoints = (root: string): [name: string, files: { types: string; default: string }][] =>
  Object.entries(JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).exports).map(([path, files]) => [
    join('keelson', path),
    files,
  ])

const isForeign = (symbol) => symbol?.declarations.some(({ path }) => /node_modules|^bundled:/.test(path))
const isHidden = (symbol) =>
  symbol.name.startsWith('__#') ||
  symbol.name.startsWith('#') ||
  symbol.valueDeclaration?.resolve().modifierFlags & ModifierFlags.NonPublicAccessibilityModifier

function shapeTable(checker) {
  const shapes: Record<Ref, Shape> = {}
  const refs = new Map<number, Ref>()

  function signatureOf(signature, place): Signature {
    const parameters = signature.getParameters()
    const isOptional = ({ valueDeclaration }) => {
      const node = valueDeclaration?.resolve()
      return node?.questionToken || node?.dotDotDotToken
    }
    return {
      takes: parameters.map((parameter) => refOf(checker.getTypeOfSymbol(parameter), `${place}(${parameter.name})`)),
      needs: parameters.filter((parameter) => !isOptional(parameter)).length,
      ...(signature.hasRestParameter && { rest: true }),
      gives: refOf(signature.getReturnType(), `${place}()`),
      ...(signature.typeParameters?.length && { typeParameters: signature.typeParameters.length }),
    }
  }

  function objectShape(type, place): Shape {
    const members = {}
    const properties = type.getProperties().filter(({ name }) => name !== 'prototype')
    for (const property of properties.filter((property) => !isForeign(property) && !isHidden(property))) {
      const name = property.name.replace(/^__(@\w+)@\d+$/, '$1')
      const key = property.flags & SymbolFlags.Optional ? `${name}?` : name
      members[key] = refOf(checker.getTypeOfSymbol(property), `${place}.${name}`)
    }
    // What is inherited from `Error` or `EventEmitter` changes with @types/node, so only the descent is pinned.
    for (const { declarations, name } of properties.filter(isForeign)) {
      if (['message', 'emit'].includes(name) && declarations.length > 0) members[name] = 'inherited'
    }
    for (const { keyType, valueType } of type.getIndexInfos()) {
      members[`[${checker.typeToString(keyType)}]`] = refOf(valueType, `${place}[]`)
    }
    const calls = type.getCallSignatures().map((signature) => signatureOf(signature, place))
    const constructs = type.getConstructSignatures().map((signature) => signatureOf(signature, place))
    return {
      ...(Object.keys(members).length > 0 && { members }),
      ...(calls.length > 0 && { calls }),
      ...(constructs.length > 0 && { constructs }),
      ...(properties.some((property) => !isForeign(property) && isHidden(property)) && { nominal: true }),
    }
  }

  function shapeOf(type, place): Shape {
    const refsOf = (types) => types.map((part) => refOf(part, place))
    if (type.isUnionType()) return { anyOf: refsOf(type.getTypes()).sort() }
    if (type.isTypeParameter()) return { bound: type.getConstraint() ? refOf(type.getConstraint(), place) : 'unknown' }
    if (type.isTupleType()) {
      const { readonly, elementFlags } = type.getTarget()
      const slots = elementFlags.map((flags) => (flags & ElementFlags.Required ? '_' : '?'))
      return { library: `${readonly ? 'Readonly' : ''}[${slots}]`, of: refsOf(checker.getTypeArguments(type)) }
    }
    if (isLibraryType(type)) {
      const count = type.getTarget().getTypeParameters().length
      return { library: type.getSymbol().name, of: refsOf(checker.getTypeArguments(type).slice(0, count)) }
    }
    return objectShape(type, place)
  }

  const isLibraryType = (type) =>
    type.isObjectType() && !(type.objectFlags & ObjectFlags.Mapped) && isForeign(type.getSymbol())

  /** The name of a type whose parts are not compared. */
  function textOf(type): string | undefined {
    if (type.isErrorType()) throw new Error('a public type does not resolve')
    if (type.isTypeParameter() || type.isUnionType() || type.isIntersectionType()) return undefined
    if (!(type.flags & TypeFlags.Object)) return checker.typeToString(type)
    if (type.isMappedType() && !type.getProperties().length && !type.getIndexInfos().length) {
      return checker.typeToString(type)
    }
    if (!isLibraryType(type) || type.isTupleType()) return undefined
    const { name } = type.getSymbol()
    return /^(Buffer|Uint8Array)$/.test(name) || !type.isTypeReference() ? name : undefined
  }

  function refOf(type, place): Ref {
    const known = refs.get(type.id) ?? textOf(type)
    if (known) return known
    const symbol = type.getAliasSymbol() ?? type.getSymbol()
    const isNamed = symbol?.flags & SymbolFlags.Type && !symbol.name.startsWith('__') && !isForeign(symbol)
    const isPlain =
      type.isUnionType() && type.getTypes().every((part) => part.isIntrinsicType() || part.isLiteralType())
    const name = isNamed ? symbol.name : isPlain && type.getTypes().length <= 3 ? checker.typeToString(type) : place
    let ref = `#${name}`
    for (let count = 2; ref in shapes; count++) ref = `#${name}~${count}`
    refs.set(type.id, ref)
    shapes[ref] = {}
    shapes[ref] = shapeOf(type, name)
    return ref
  }

  return { shapes, refOf }
}

/** Gives each set of equal shapes one entry. Every instance of a generic type repeats much of the others. */
function compact(types: Types): Types {
  const firsts = new Map<string, Ref>()
  const merged = new Map<Ref, Ref>()
  for (const [ref, shape] of Object.entries(types.shapes)) {
    const key = JSON.stringify(shape)
    if (firsts.has(key)) merged.set(ref, firsts.get(key))
    else firsts.set(key, ref)
  }
  if (merged.size === 0) return types
  const shapes = Object.fromEntries(Object.entries(types.shapes).filter(([ref]) => !merged.has(ref)))
  return compact(JSON.parse(JSON.stringify({ ...types, shapes }), (_, value) => merged.get(value) ?? value))
}

/** Reads the declarations of the built package in `root`, through its entry points. */
export function readTypes(root: string): Types {
  const entries = entryPoints(root).map(([entry, { types }]) => [entry, join(root, types)])
  const api = new API({ cwd: root })
  try {
    const options = { module: 'nodenext', strict: true, types: ['node'], lib: ['es2023'] }
    const { options: parsed } = api.parseJsonConfigFileContent({ compilerOptions: options }, { configDirectory: root })
    const { checker } = api
      .createProgram(
        entries.map(([, file]) => file),
        parsed,
      )
      .getProject()
    const { shapes, refOf } = shapeTable(checker)
    const exports = {}
    for (const [entry, file] of entries) {
      for (const exported of checker.getExportsOfModule(checker.getSymbolOfSourceFile(file))) {
        const { name } = exported
        const symbol = exported.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
        if (symbol.flags & SymbolFlags.Type) {
          exports[`type ${entry} ${name}`] = refOf(checker.getDeclaredTypeOfSymbol(symbol), name)
        }
        if (symbol.flags & SymbolFlags.Value)
          exports[`value ${entry} ${name}`] = refOf(checker.getTypeOfSymbol(symbol), name)
      }
    }
    return compact({ exports, shapes })
  } finally {
    api.close()
  }
}
