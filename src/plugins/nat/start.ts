import { isDeepStrictEqual } from 'node:util'
import { canonicalIp } from '../../p2p/discovery/ip.ts'
import type { NodeAddress } from '../../p2p/discovery/record.ts'
import { keepPortsMapped } from '../../p2p/nat/mapper.ts'
import { parseNatMethod } from '../../p2p/nat/method.ts'
import type { PluginContext } from '../../plugin/index.ts'
import { Discovery } from '../discovery/service.ts'

export function startNat(context: PluginContext): void {
  const { network, services } = context.node
  const method = parseNatMethod(context.settings.nat)
  const discovery = services.get(Discovery)
  if (method.kind === 'extip') discovery.setExternalAddress({ ip: canonicalIp(method.ip) })
  if (method.kind !== 'gateway') return

  let last: NodeAddress | undefined
  function mapped(address: NodeAddress): void {
    if (isDeepStrictEqual(address, last)) return
    last = address
    discovery.setExternalAddress(address)
    context.log.info('The gateway forwards our ports', { enode: network.nodeInfo().enode })
  }
  const ports = { tcpPort: network.listening?.port ?? 0, udpPort: discovery.udpPort }
  const options = { ...ports, methods: method.methods, allows: network.allows, mapped }
  context.tasks.spawnEssential('forward ports', (signal) => keepPortsMapped(options, context, signal))
}
