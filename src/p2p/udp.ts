import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { isIPv4, isIPv6 } from 'node:net'
import type { Log } from '../runtime/log.ts'
import { unmapIp } from './address.ts'
import type { Endpoint, ReceiveDatagram, UdpSocket } from './types.ts'

/** Past this, packets are dropped, as a congested link would drop them. */
const MAX_QUEUED_PACKETS = 1024

export async function bindUdp({ ip, port }: Endpoint, receive: ReceiveDatagram, log: Log): Promise<UdpSocket> {
  const socket = createSocket(isIPv6(ip) ? 'udp6' : 'udp4')
  try {
    await once(socket.bind(port, ip), 'listening')
  } catch (error) {
    socket.close()
    throw error
  }
  const report = (error: Error | null): void => {
    if (error) log.debug('A UDP packet was lost', { error: error.message })
  }
  socket.on('error', report)
  socket.on('message', (packet, from) => receive(packet, { ip: unmapIp(from.address), port: from.port }))
  const bound = socket.address()
  const isDualStack = bound.address === '::'
  let open = true
  return {
    endpoint: { ip: bound.address, port: bound.port },
    reaches: (other) => isDualStack || isIPv6(other) === isIPv6(bound.address),
    send(packet, to) {
      if (!open || to.port === 0 || socket.getSendQueueCount() >= MAX_QUEUED_PACKETS) return
      socket.send(packet, to.port, isDualStack && isIPv4(to.ip) ? `::ffff:${to.ip}` : to.ip, report)
    },
    close() {
      if (open) socket.close()
      open = false
    },
  }
}
