import { isIP } from 'node:net'
import { abortable } from '../../runtime/abortable.ts'
import { sleep, withTimeout } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { KeelsonError, messageOf } from '../../runtime/errors.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import { isSpecial } from '../discovery/ip.ts'
import type { NodeAddress } from '../discovery/record.ts'
import type { Allows, Gateway, Mapping } from './gateway.ts'
import type { GatewayMethod } from './method.ts'

/** Short, so that a node that crashes leaves no port open for long. It is renewed half way. */
const LEASE_MS = 10 * MINUTE_MS
const MIN_RENEWAL_MS = 5 * SECOND_MS
const GATEWAY_TIMEOUT_MS = 8 * SECOND_MS
/** A gateway that has gone must not hold up the node's stop. */
const UNMAP_TIMEOUT_MS = 2 * SECOND_MS
const FIRST_RETRY_MS = 5 * SECOND_MS
const MAX_RETRY_MS = 5 * MINUTE_MS

export interface MapperOptions {
  readonly methods: readonly GatewayMethod[]
  readonly tcpPort: number
  /** 0 for none. */
  readonly udpPort: number
  readonly allows: Allows
  /** Called after each renewal. */
  mapped(address: NodeAddress): void
}

async function openGateway(method: GatewayMethod, allows: Allows): Promise<Gateway> {
  if (method.kind === 'pmp') return (await import('./pmp.ts')).openPmp(method.gateway, allows)
  return (await import('./upnp.ts')).openUpnp(method.description, allows)
}

const silence = (): Error => new KeelsonError('TIMEOUT', 'the gateway did not answer')

/** Holds the node's ports open on one gateway. It ends only by throwing. */
async function holdPorts(gateway: Gateway, options: MapperOptions, { clock }: Environment, signal: AbortSignal) {
  const ask = <T>(request: Promise<T>): Promise<T> =>
    withTimeout(clock, GATEWAY_TIMEOUT_MS, abortable(request, signal), silence)
  const held = new Map<Mapping['protocol'], Mapping>()
  async function map(protocol: Mapping['protocol'], internalPort: number): Promise<number> {
    if (internalPort === 0) return 0
    const externalPort = held.get(protocol)?.externalPort ?? internalPort
    const granted = await ask(gateway.map({ protocol, internalPort, externalPort, lifeMs: LEASE_MS }))
    held.set(protocol, granted)
    return granted.externalPort
  }

  try {
    for (;;) {
      const ip = await ask(gateway.externalIp())
      if (!isIP(ip) || isSpecial(ip)) throw new KeelsonError('NO_ADDRESS', 'the gateway has no external address')
      options.mapped({ ip, tcpPort: await map('TCP', options.tcpPort), udpPort: await map('UDP', options.udpPort) })
      const lifeMs = Math.min(LEASE_MS, ...[...held.values()].map((mapping) => mapping.lifeMs))
      await sleep(clock, Math.max(MIN_RENEWAL_MS, lifeMs / 2), signal)
    }
  } finally {
    // After a mere failure the mappings stay, since peers may be using them.
    const removals = signal.aborted ? [...held.values()].map((mapping) => gateway.unmap(mapping)) : []
    await Promise.allSettled(removals.map((removal) => withTimeout(clock, UNMAP_TIMEOUT_MS, removal, silence)))
    gateway.close()
  }
}

/** Keeps the ports forwarded until the signal aborts, and then gives them up. Failures are logged and retried. */
export async function keepPortsMapped(options: MapperOptions, env: Environment, signal: AbortSignal): Promise<void> {
  let retryMs = FIRST_RETRY_MS
  const mapped = (address: NodeAddress): void => {
    retryMs = FIRST_RETRY_MS
    options.mapped(address)
  }
  for (;;) {
    for (const method of options.methods) {
      try {
        await holdPorts(await openGateway(method, options.allows), { ...options, mapped }, env, signal)
      } catch (error) {
        signal.throwIfAborted()
        const level = retryMs === FIRST_RETRY_MS ? 'warn' : 'debug'
        env.log[level]('Cannot forward ports, and will keep trying', { method: method.kind, error: messageOf(error) })
      }
    }
    await sleep(env.clock, retryMs, signal)
    retryMs = Math.min(MAX_RETRY_MS, 2 * retryMs)
  }
}
