import { createSocket } from 'node:dgram'
import { once } from 'node:events'

/** Any port will do, since connecting a UDP socket sends nothing. */
const DISCARD_PORT = 9

/** This machine's IPv4 address on the way to another. */
export async function localAddressTowards(ip: string): Promise<string> {
  const socket = createSocket('udp4')
  try {
    socket.connect(DISCARD_PORT, ip)
    await once(socket, 'connect')
    return socket.address().address
  } finally {
    socket.close()
  }
}
