// geth's genesis file format.

import { KeelsonError } from '../runtime/errors.ts'
import { EMPTY_BYTES, fromBigInt, type Hash, toHex, toQuantity, ZERO_ADDRESS, ZERO_HASH } from './bytes.ts'
import type { ChainConfig } from './chain-config.ts'
import { chainConfigToJson, readChainConfig } from './chain-config-json.ts'
import { INITIAL_BASE_FEE } from './fees.ts'
import type { Genesis, GenesisAccount } from './genesis.ts'
import { BLANK_HEADER } from './header.ts'
import { JsonField } from './json-field.ts'
import { EMPTY_TRIE_ROOT } from './keccak.ts'
import { type Dialect, dialectOf, ignoredSettings } from './other-clients.ts'
import { type BareAccount, PackedAlloc } from './packed-alloc.ts'
import { EMPTY_REQUESTS_HASH } from './requests.ts'
import { rulesAt } from './rules.ts'
import type { SlotWrite } from './world-state.ts'

/** What geth puts in place of a gas limit of zero. */
const DEFAULT_GAS_LIMIT = 4_712_388n
/** EIP-225: 32 bytes of vanity, one signer and a blank seal. */
const MIN_CLIQUE_EXTRA_DATA_BYTES = 32 + 20 + 65

const QUANTITY_FIELDS = [
  'difficulty',
  'gasLimit',
  'gasUsed',
  'timestamp',
  'baseFeePerGas',
  'blobGasUsed',
  'excessBlobGas',
] as const

const BYTES_FIELDS = ['parentHash', 'coinbase', 'extraData', 'mixHash', 'nonce'] as const
const HEX_TO_BESU = ['difficulty', 'nonce', 'blobGasUsed', 'excessBlobGas']
const ACCOUNT_FIELDS = ['balance', 'nonce', 'code', 'storage']

/** A number that Besu takes for hex even without `0x`. A file with its keys may be meant for geth as well. */
function refuseAmbiguous(number: JsonField | undefined, dialect: Dialect): void {
  if (dialect === 'geth' || !number || !/^0*[1-9]\d+$/.test(String(number.value).trim())) return
  throw number.error('is hex to Besu and decimal to geth: write it in hex after 0x')
}

export function readSlot(name: string, value: JsonField): SlotWrite {
  return { slot: new JsonField(name, `the slot in ${value.path}`).word(), value: value.word() }
}

/** All but its storage, in any dialect. */
export function readAccount(name: string, account: JsonField): BareAccount {
  account.refuseSlips(ACCOUNT_FIELDS)
  return {
    address: new JsonField(name, `the address in ${account.path}`).bytes(20),
    balance: account.optional('balance')?.uint(256) ?? 0n,
    nonce: account.optional('nonce')?.uint(64) ?? 0n,
    code: account.optional('code')?.bytes() ?? EMPTY_BYTES,
  }
}

export function checkAccountIn(dialect: Dialect, account: JsonField): void {
  // Without code, an account that lacks a balance is a slip of the pen, except to Besu.
  if (dialect === 'besu') refuseAmbiguous(account.optional('nonce'), dialect)
  else if (!account.optional('code')) account.field('balance')
}

/** As in geth, the last spelling of an address or a slot wins. */
function readAlloc(alloc: JsonField | undefined, dialect: Dialect): GenesisAccount[] {
  const packed = new PackedAlloc()
  for (const [name, account] of alloc?.entries() ?? []) {
    const fields = readAccount(name, account)
    checkAccountIn(dialect, account)
    for (const [slot, value] of account.optional('storage')?.entries() ?? []) packed.addSlot(readSlot(slot, value))
    packed.addAccount(fields)
  }
  return packed.unpack()
}

function readHeader(root: JsonField, config: ChainConfig, dialect: Dialect): Genesis['header'] {
  for (const name of HEX_TO_BESU) refuseAmbiguous(root.optional(name), dialect)
  const number = root.optional('number')
  if (number?.count()) throw number.error('must be 0')
  const { stateRoot: _, ...blank } = BLANK_HEADER
  const header = {
    ...blank,
    parentHash: root.optional('parentHash')?.bytes(32) ?? ZERO_HASH,
    coinbase: root.optional('coinbase')?.bytes(20) ?? ZERO_ADDRESS,
    difficulty: root.field('difficulty').uint(256),
    gasLimit:
      (root.optional('gasLimit') ?? root.optional('gasTarget') ?? root.field('gasLimit')).uint(64) || DEFAULT_GAS_LIMIT,
    gasUsed: root.optional('gasUsed')?.uint(64) ?? 0n,
    timestamp: root.optional('timestamp')?.uint(64) ?? 0n,
    extraData: root.optional('extraData')?.bytes() ?? EMPTY_BYTES,
    mixHash: root.optional('mixHash')?.bytes(32) ?? ZERO_HASH,
    nonce: fromBigInt(root.optional('nonce')?.uint(64) ?? 0n, 8),
  }
  const rules = rulesAt(config, header)
  return {
    ...header,
    // geth hashes a base fee that the file gives even before London.
    baseFeePerGas: root.optional('baseFeePerGas')?.uint(256) ?? (rules.baseFee ? INITIAL_BASE_FEE : undefined),
    withdrawalsRoot: rules.withdrawals ? EMPTY_TRIE_ROOT : undefined,
    blobGasUsed: rules.blobs ? (root.optional('blobGasUsed')?.uint(64) ?? 0n) : undefined,
    excessBlobGas: readExcessBlobGas(root, rules.blobs !== undefined, dialect),
    parentBeaconBlockRoot: rules.beaconRoot ? readBeaconRoot(root, dialect) : undefined,
    requestsHash: rules.requests ? EMPTY_REQUESTS_HASH : undefined,
  }
}

/** geth passes over it, so it counts only in a file of Besu's. */
function readBeaconRoot(root: JsonField, dialect: Dialect): Hash {
  return (dialect === 'besu' ? root.optional('parentBeaconBlockRoot')?.word() : undefined) ?? ZERO_HASH
}

function readExcessBlobGas(root: JsonField, hasBlobs: boolean, dialect: Dialect): bigint | undefined {
  const excess = root.optional('excessBlobGas')
  if (excess && !hasBlobs && dialect === 'geth') {
    throw excess.error('is set before Cancun, which versions of geth hash differently: remove it')
  }
  return hasBlobs ? (excess?.uint(64) ?? 0n) : undefined
}

export function readGenesis<Alloc>(
  root: JsonField,
  allocOf: (alloc: JsonField | undefined, dialect: Dialect) => Alloc,
): Omit<Genesis, 'alloc'> & { readonly alloc: Alloc } {
  root.refuseSlips(['config', 'alloc', ...QUANTITY_FIELDS, ...BYTES_FIELDS])
  const config = readChainConfig(root.field('config'))
  const dialect = dialectOf(root.field('config'))
  const ignored = ignoredSettings(root.field('config'))
  const header = readHeader(root, config, dialect)
  const startsMerged = header.difficulty >= (config.terminalTotalDifficulty ?? Number.POSITIVE_INFINITY)
  if (config.engine.kind === 'clique' && !startsMerged && header.extraData.length < MIN_CLIQUE_EXTRA_DATA_BYTES) {
    throw root.field('extraData').error("must be 32 bytes of vanity, each Clique signer's address, and 65 zero bytes")
  }
  return {
    config: startsMerged ? { ...config, terminalTotalDifficultyPassed: true } : config,
    header,
    alloc: allocOf(dialect === 'besu' ? root.optional('alloc') : root.field('alloc'), dialect),
    ...(ignored.length > 0 && { ignored }),
  }
}

/** What to throw for an error from reading a genesis. */
export function blame(source: string, cause: unknown): unknown {
  const isMistake = cause instanceof KeelsonError && cause.code !== 'INTERRUPTED' && !cause.code.startsWith('FILE_')
  return isMistake ? new KeelsonError('BAD_GENESIS', `${source}: ${cause.message}`, { cause }) : cause
}

/** Reads the contents of a genesis file, already parsed. Integers may be bigints. Throws `BAD_GENESIS`. */
export function parseGenesis(json: unknown): Genesis {
  try {
    return readGenesis(new JsonField(json), readAlloc)
  } catch (error) {
    throw blame('genesis', error)
  }
}

function accountToJson({ balance, nonce, code, storage }: GenesisAccount): Record<string, unknown> {
  const slots = storage.map(({ slot, value }) => [toHex(slot), toHex(value)])
  return {
    balance: toQuantity(balance),
    ...(nonce > 0n && { nonce: toQuantity(nonce) }),
    ...(code.length > 0 && { code: toHex(code) }),
    ...(slots.length > 0 && { storage: Object.fromEntries(slots) }),
  }
}

/** Write it with `toExactJson`, since it may hold bigints. */
export function genesisToJson({ config, header, alloc }: Genesis): Record<string, unknown> {
  const json: Record<string, unknown> = { config: chainConfigToJson(config) }
  for (const name of BYTES_FIELDS) json[name] = toHex(header[name])
  for (const name of QUANTITY_FIELDS) {
    const value = header[name]
    if (value !== undefined) json[name] = toQuantity(value)
  }
  return {
    ...json,
    alloc: Object.fromEntries(alloc.map((account) => [toHex(account.address), accountToJson(account)])),
  }
}
