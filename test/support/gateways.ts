// Routers on loopback. Each keeps the ports that it forwards in `forwarded`, by protocol.
import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'

/** NAT-PMP has a fixed port, so it is the address that is picked. It grants the port above the one inside. */
export async function startPmpGateway(externalIp) {
  const ip = process.platform === 'linux' ? `127.${randomInt(1, 255)}.${randomInt(255)}.1` : '127.0.0.1'
  const gateway = { ip, externalIp, forwarded: new Map(), requests: 0, refusing: false }
  const socket = createSocket('udp4')
  socket.on('message', (request, from) => {
    gateway.requests++
    const operation = request[1]
    const reply = Buffer.alloc(operation === 0 ? 12 : 16)
    reply[1] = 128 + operation
    if (gateway.refusing) reply[3] = 2
    else if (operation === 0) reply.set(gateway.externalIp.split('.').map(Number), 8)
    else {
      const [protocol, port, seconds] = [
        operation === 1 ? 'UDP' : 'TCP',
        request.readUInt16BE(4),
        request.readUInt32BE(8),
      ]
      if (seconds === 0) gateway.forwarded.delete(protocol)
      else gateway.forwarded.set(protocol, port)
      reply.writeUInt16BE(port, 8)
      reply.writeUInt16BE(port + 1, 10)
      reply.writeUInt32BE(Math.min(seconds, 120), 12)
    }
    // A cut-off copy comes first, which a client must survive.
    for (const packet of [reply.subarray(0, 3), reply]) socket.send(packet, from.port, from.address)
  })
  await once(socket.bind(5351, ip), 'listening')
  onTestFinished(() => void socket.close())
  return gateway
}

const SERVICE = 'urn:schemas-upnp-org:service:WANIPConnection:1'
const DESCRIPTION = `<?xml version="1.0"?><root xmlns="urn:schemas-upnp-org:device-1-0"><device>
<deviceType>urn:schemas-upnp-org:device:InternetGatewayDevice:1</deviceType><deviceList><device><serviceList><service>
<serviceType>${SERVICE}</serviceType><controlURL>/control</controlURL><SCPDURL>/scpd</SCPDURL>
</service></serviceList></device></deviceList></device></root>`

export async function startUpnpGateway(externalIp) {
  const forwarded = new Map()
  const server = createServer(async (request, response) => {
    response.setHeader('Content-Type', 'text/xml')
    if (request.method === 'GET') return response.end(DESCRIPTION)
    const body = await text(request)
    const field = (name) => new RegExp(`<New${name}>(.*?)<`).exec(body)[1]
    const [, action] = /#(\w+)/.exec(request.headers.soapaction)
    if (action === 'DeletePortMapping') forwarded.delete(field('Protocol'))
    if (action === 'AddPortMapping') {
      forwarded.set(
        field('Protocol'),
        `${field('ExternalPort')} to ${field('InternalClient')}:${field('InternalPort')}`,
      )
    }
    const result = action === 'GetExternalIPAddress' ? `<NewExternalIPAddress>${externalIp}</NewExternalIPAddress>` : ''
    response.end(`<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>
<u:${action}Response xmlns:u="${SERVICE}">${result}</u:${action}Response></s:Body></s:Envelope>`)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  return { url: `http://127.0.0.1:${server.address().port}/description.xml`, forwarded }
}
