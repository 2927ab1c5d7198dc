import { startV4 } from '../../src/p2p/discovery/discovery.ts'
import { LocalRecord } from '../../src/p2p/discovery/local-record.ts'
import { openDiscoveryPort } from '../../src/p2p/discovery/port.ts'
import { parseEnode } from '../../src/p2p/enode.ts'
import { TaskGroup } from '../../src/runtime/tasks.ts'
import { recordingProtocol } from './p2p.ts'

export const PORT = 30303

/** A started peer pool with discovery v4, and no chain, in a `simulatedWorld`. */
export async function addDiscoverer(
  world,
  { bootnodes = [], entries = {}, objection = () => undefined, ...rest } = {},
) {
  const member = world.addNetwork(rest)
  const { network, env, privateKey, host } = member
  network.register(recordingProtocol())
  await network.start()
  const tasks = new TaskGroup(env.clock, (_, error) => {
    throw error
  })
  const port = await openDiscoveryPort(network, PORT, env)
  const bound = { ip: host.ip, tcpPort: PORT, udpPort: PORT }
  const local = new LocalRecord({ privateKey, bound, entries }, env.clock)
  network.advertise({ udpPort: PORT })
  const parts = { network, tasks, signal: tasks.signal, objection }
  const table = startV4({ local, port, seeds: bootnodes.map(parseEnode) }, parts, env)
  function stop() {
    port.close()
    return Promise.all([tasks.stop(), network.stop()])
  }
  return { ...member, table, local, stop, knows: (other) => table.nodes().some(({ id }) => id === other.network.id) }
}
