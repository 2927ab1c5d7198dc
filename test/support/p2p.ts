import { createNetwork } from '../../src/p2p/network.ts'
import { generatePrivateKey } from '../../src/primitives/secp256k1.ts'
import { recordingLog, SimulatedClock, SimulatedNetwork, simulatedEnvironment } from '../../src/testing/index.ts'

/** A subprotocol that keeps its channels and whatever it receives. */
export function recordingProtocol(name = 'test', versions = [1], messageCount = 4) {
  const protocol = {
    name,
    channels: [],
    received: [],
    versions: () => versions.map((version) => ({ version, messageCount })),
    open(channel) {
      protocol.channels.push(channel)
      return { message: (message) => void protocol.received.push(message) }
    },
  }
  return protocol
}

/** A simulated internet, to which peer pools are added. They are not started. */
export function simulatedWorld(seed: number | string = 0, options = {}) {
  const clock = new SimulatedClock()
  const internet = new SimulatedNetwork(clock, { seed, ...options })
  const networks = []
  return {
    clock,
    internet,
    addNetwork({ link = {}, host = internet.addHost(link), ...networkOptions } = {}) {
      const lines = []
      const env = { ...simulatedEnvironment(`${seed}/${networks.length}`, clock), log: recordingLog(lines) }
      const { privateKey = generatePrivateKey(env.random) } = networkOptions
      const listen = { ip: '0.0.0.0', port: 30303 }
      const network = createNetwork({ name: 'test', transport: host, listen, ...networkOptions, privateKey }, env)
      networks.push(network)
      return { network, host, env, lines, privateKey, url: () => network.nodeInfo().enode }
    },
    /** Makes `from` dial `to`, and waits until each has the other. */
    async connect(from, to) {
      from.network.addStatic(to.url())
      await clock.until(() => from.network.peer(to.network.id) && to.network.peer(from.network.id), 120_000)
    },
    stop: () => clock.settle(Promise.all(networks.map((network) => network.stop()))),
  }
}
