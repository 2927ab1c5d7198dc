import { isIPv6 } from 'node:net'
import { fromKey, keyOf } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { isPublicKey, type PublicKey } from '../primitives/secp256k1.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { MAX_PORT } from '../runtime/units.ts'
import { formatEndpoint, unmapIp } from './address.ts'
import type { Enode, NodeId } from './types.ts'

const QUOTED_CHARACTERS = 200

export function nodeIdOf(publicKey: PublicKey): NodeId {
  return keyOf(keccak256(publicKey))
}

function badEnode(url: string, problem: string): KeelsonError {
  const quoted = JSON.stringify(url.slice(0, QUOTED_CHARACTERS))
  return new KeelsonError('BAD_ENODE', `${quoted} ${problem}; write it as enode://PUBLIC_KEY@HOST:PORT`)
}

function splitEnode(url: string): { publicKey: PublicKey; address: string } {
  const [, key, address = ''] = /^enode:\/\/(?:0x)?([0-9a-f]{128})(?:@(.*))?$/i.exec(url.trim()) ?? []
  if (!key) throw badEnode(url, 'is not an enode URL with a key of 128 hex digits')
  const publicKey = fromKey(key)
  if (!isPublicKey(publicKey)) throw badEnode(url, 'has a key that is not on the curve')
  return { publicKey, address }
}

/** The ID in an enode URL, which need have no address. */
export function parseNodeId(url: string): NodeId {
  return nodeIdOf(splitEnode(url).publicKey)
}

/** Throws `BAD_ENODE`. A host name is not resolved here. */
export function parseEnode(url: string): Enode {
  const { publicKey, address } = splitEnode(url)
  const [, ipv6, name, port, query] = /^(?:\[(.+)\]|([\w.-]+)):(\d+)\/?(?:\?(.*))?$/.exec(address) ?? []
  const host = ipv6 !== undefined && isIPv6(ipv6) ? unmapIp(ipv6) : name
  if (host === undefined || port === undefined) throw badEnode(url, 'has no valid host and port')
  const toPort = (text: string): number => {
    if (!/^\d+$/.test(text) || Number(text) > MAX_PORT) throw badEnode(url, `has a port outside 0 to ${MAX_PORT}`)
    return Number(text)
  }
  const udpPort = new URLSearchParams(query).get('discport')
  return { publicKey, host, port: toPort(port), udpPort: udpPort === null ? undefined : toPort(udpPort) }
}

export function formatEnode({ publicKey, host, port, udpPort = port }: Enode): string {
  const query = udpPort === port ? '' : `?discport=${udpPort}`
  return `enode://${keyOf(publicKey)}@${formatEndpoint({ ip: host, port })}${query}`
}
