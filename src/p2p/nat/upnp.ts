import { isIPv4 } from 'node:net'
import Device from '@silentbot1/nat-api/lib/upnp/device.js'
import Ssdp from '@silentbot1/nat-api/lib/upnp/ssdp.js'
import { KeelsonError } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { type Allows, type Gateway, type Mapping, requireAllowed } from './gateway.ts'
import { localAddressTowards } from './route.ts'

const SEARCH_ADDRESS = '239.255.255.250'
/** Gateways of version 2 answer to it too. */
const GATEWAY_DEVICE = 'urn:schemas-upnp-org:device:InternetGatewayDevice:1'
const SEARCH_TIMEOUT_MS = 2 * SECOND_MS

async function findDescription(allows: Allows): Promise<URL> {
  requireAllowed(SEARCH_ADDRESS, allows)
  const ssdp = new Ssdp()
  try {
    const found = await ssdp.search(GATEWAY_DEVICE, SEARCH_TIMEOUT_MS)
    const url = found && new URL(found.device.url)
    if (url && isIPv4(url.hostname)) return url
    throw new KeelsonError('NO_GATEWAY', 'no UPnP gateway answered')
  } finally {
    await ssdp.destroy()
  }
}

const naming = ({ externalPort, protocol }: Mapping): [string, string | number][] => [
  ['NewRemoteHost', ''],
  ['NewExternalPort', externalPort],
  ['NewProtocol', protocol],
]

/** A UPnP internet gateway, found by multicast unless the URL of its description is given. */
export async function openUpnp(given: URL | undefined, allows: Allows): Promise<Gateway> {
  const description = given ?? (await findDescription(allows))
  requireAllowed(description.hostname, allows)
  const localIp = await localAddressTowards(description.hostname)
  const device = new Device({ url: description.href, permanentFallback: true })
  return {
    async externalIp() {
      const body = await device.run('GetExternalIPAddress', [])
      return String(Object.values(body).find((element) => element.NewExternalIPAddress)?.NewExternalIPAddress)
    },
    async map(wanted) {
      await device.run('AddPortMapping', [
        ...naming(wanted),
        ['NewInternalPort', wanted.internalPort],
        ['NewInternalClient', localIp],
        ['NewEnabled', 1],
        ['NewPortMappingDescription', 'keelson'],
        ['NewLeaseDuration', wanted.lifeMs / SECOND_MS],
      ])
      return wanted
    },
    unmap: async (mapping) => void (await device.run('DeletePortMapping', naming(mapping))),
    close() {},
  }
}
