import type { RemoteInfo } from 'node:dgram'
import Client from '@silentbot1/nat-api/lib/pmp/index.js'
import { SECOND_MS } from '../../runtime/units.ts'
import { type Allows, type Gateway, type Mapping, requireAllowed } from './gateway.ts'
import { localAddressTowards } from './route.ts'

/** From RFC 6886. */
const GATEWAY_PORT = 5351
const ADDRESS_REPLY = 128
const ADDRESS_REPLY_BYTES = 12
const MAPPING_REPLY_BYTES = 16

async function findGateway(): Promise<string> {
  const { gateway4async } = await import('default-gateway')
  return (await gateway4async()).gateway
}

/** NAT-PMP, with the system's default gateway unless another is given. */
export async function openPmp(given: string | undefined, allows: Allows): Promise<Gateway> {
  const gateway = given ?? (await findGateway())
  requireAllowed(gateway, allows)
  const localIp = await localAddressTowards(gateway)

  // The library's own client takes a fixed port on every address, believes any sender and throws on a short packet.
  class CarefulClient extends Client {
    override connect(): void {
      // It is called again by each request that is made before the socket is ready.
      this.connect = () => {}
      this.socket.bind(0, localIp)
    }

    override onMessage(message: Buffer, from: RemoteInfo): void {
      const isWhole = message.length >= (message[1] === ADDRESS_REPLY ? ADDRESS_REPLY_BYTES : MAPPING_REPLY_BYTES)
      if (isWhole && from.address === gateway && from.port === GATEWAY_PORT) super.onMessage(message, from)
    }
  }

  // A socket error shows as a request that is never answered.
  const client = new CarefulClient(gateway).on('error', () => {})
  async function map(wanted: Mapping): Promise<Mapping> {
    const { protocol, internalPort, externalPort, lifeMs } = wanted
    const request = { type: protocol, private: internalPort, public: externalPort, ttl: lifeMs / SECOND_MS }
    const granted = await client.portMapping(request)
    return { ...wanted, externalPort: granted.public, lifeMs: granted.ttl * SECOND_MS }
  }
  return {
    externalIp: () => client.externalIp(),
    map,
    unmap: async (mapping) => void (await map({ ...mapping, externalPort: 0, lifeMs: 0 })),
    close: () => void client.close(),
  }
}
