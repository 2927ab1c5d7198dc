// The TXT records of an EIP-1459 node list.
import type { Bytes } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { decompressPublicKey, type PublicKey, verify } from '../../primitives/secp256k1.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { type NodeRecord, parseRecord, RECORD_PREFIX } from './record.ts'

/** Four times what the specification lets an entry have. Entries are cached, and DNS over TCP carries 64 KiB. */
const MAX_ENTRY_CHARACTERS = 2048
const BASE32 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'
/** From 12 bytes of a hash to all 32. */
const HASH = '[A-Z2-7]{20,52}'
const ROOT = new RegExp(`^(enrtree-root:v1 e=(${HASH}) l=(${HASH}) seq=(\\d+)) sig=([\\w-]+)=*$`)
const BRANCH = new RegExp(`^enrtree-branch:((?:${HASH}(?:,${HASH})*)?)$`)
const LINK = /^enrtree:\/\/([a-z2-7]{53})@([\w.-]{1,253})$/i

/** Where a list is, and who must have signed it. */
export interface ListLink {
  readonly domain: string
  readonly publicKey: PublicKey
}

export interface ListRoot {
  /** The hashes of its two subtrees. */
  readonly records: string
  readonly links: string
  readonly seq: bigint
}

export type ListEntry =
  | { readonly kind: 'branch'; readonly children: readonly string[] }
  | { readonly kind: 'record'; readonly record: NodeRecord }
  | { readonly kind: 'link'; readonly link: ListLink }

const badList = (message: string): KeelsonError => new KeelsonError('BAD_DNS_LIST', message)

function fromBase32(text: string): Bytes {
  const bits = [...text.toUpperCase()].map((digit) => BASE32.indexOf(digit).toString(2).padStart(5, '0')).join('')
  return Buffer.from((bits.match(/.{8}/g) ?? []).map((byte) => Number.parseInt(byte, 2)))
}

/** Throws `BAD_DNS_LIST`. */
export function parseListLink(url: string): ListLink {
  const [, key, domain] = LINK.exec(url.trim()) ?? []
  const publicKey = key && decompressPublicKey(fromBase32(key))
  if (publicKey && domain) return { domain: domain.toLowerCase(), publicKey }
  throw badList(`${JSON.stringify(url.slice(0, 200))} is not a DNS list; write it as enrtree://PUBLIC_KEY@DOMAIN`)
}

/** Finds the root among a domain's TXT records, and checks its signature. Throws `BAD_DNS_LIST`. */
export function parseListRoot(texts: readonly string[], { publicKey }: ListLink): ListRoot {
  const [, signed, records, links, seq, signature] = texts.map((text) => ROOT.exec(text)).find(Boolean) ?? []
  if (!signed || !records || !links || !seq || !signature) throw badList('the domain has no enrtree-root record')
  if (!verify(keccak256(Buffer.from(signed)), Buffer.from(signature, 'base64url').subarray(0, 64), publicKey)) {
    throw badList('its root is not signed by the key in its URL')
  }
  return { records, links, seq: BigInt(seq) }
}

/** Finds the TXT record that has this hash. Throws `BAD_DNS_LIST` or `BAD_ENODE`. */
export function parseListEntry(texts: readonly string[], hash: string): ListEntry {
  const prefix = fromBase32(hash)
  const text = texts.find((candidate) => keccak256(Buffer.from(candidate)).subarray(0, prefix.length).equals(prefix))
  if (text === undefined) throw badList(`the entry ${hash} does not match its hash`)
  if (text.length > MAX_ENTRY_CHARACTERS) throw badList(`the entry ${hash} is over ${MAX_ENTRY_CHARACTERS} characters`)
  if (text.startsWith(RECORD_PREFIX)) return { kind: 'record', record: parseRecord(text) }
  const [, children] = BRANCH.exec(text) ?? []
  if (children !== undefined) return { kind: 'branch', children: children.split(',').filter(Boolean) }
  return { kind: 'link', link: parseListLink(text) }
}
