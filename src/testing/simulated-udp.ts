import type { Endpoint, ReceiveDatagram, UdpSocket } from '../p2p/types.ts'
import type { Bytes } from '../primitives/bytes.ts'
import type { Clock } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'

/** The way to another host. */
export interface Route {
  readonly ports: SimulatedUdp
  readonly latencyMs: number
}

/** The UDP ports of one simulated host. A packet with no route, or no socket at its end, is lost. */
export class SimulatedUdp {
  sentPackets = 0
  private readonly sockets = new Map<number, ReceiveDatagram>()
  private readonly clock: Clock
  private readonly routeTo: (ip: string) => Route | undefined

  constructor(clock: Clock, routeTo: (ip: string) => Route | undefined) {
    this.clock = clock
    this.routeTo = routeTo
  }

  bind(endpoint: Endpoint, receive: ReceiveDatagram): UdpSocket {
    const { port } = endpoint
    if (this.sockets.has(port)) throw new KeelsonError('EADDRINUSE', `port ${port} is in use`)
    this.sockets.set(port, receive)
    let open = true
    return {
      endpoint,
      reaches: () => true,
      send: (packet, to) => void (open && this.carry(packet, endpoint, to)),
      close: () => {
        if (open) this.sockets.delete(port)
        open = false
      },
    }
  }

  private carry(packet: Bytes, from: Endpoint, to: Endpoint): void {
    this.sentPackets++
    const route = this.routeTo(to.ip)
    if (route) this.clock.after(route.latencyMs, () => route.ports.sockets.get(to.port)?.(packet, from))
  }
}
