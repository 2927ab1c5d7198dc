// These packages ship no types. Only what is used is declared.

declare module 'default-gateway' {
  export function gateway4async(): Promise<{ gateway: string }>
}

declare module '@silentbot1/nat-api/lib/pmp/index.js' {
  import type { RemoteInfo, Socket } from 'node:dgram'
  import { EventEmitter } from 'node:events'

  export default class Client extends EventEmitter {
    constructor(gateway: string)
    socket: Socket
    connect(): void
    onMessage(message: Buffer, from: RemoteInfo): void
    portMapping(request: { type: string; private: number; public: number; ttl: number }): Promise<{
      public: number
      ttl: number
    }>
    externalIp(): Promise<string>
    close(): Promise<void>
  }
}

declare module '@silentbot1/nat-api/lib/upnp/device.js' {
  export default class Device {
    constructor(options: { url: string; permanentFallback: boolean })
    readonly url: string
    /** Gives the body of the reply, by the names of its elements. */
    run(action: string, parameters: [string, string | number][]): Promise<Record<string, Record<string, unknown>>>
  }
}

declare module '@silentbot1/nat-api/lib/upnp/ssdp.js' {
  export default class Ssdp {
    search(deviceType: string, timeoutMs: number): Promise<{ device: { url: string } } | undefined>
    destroy(): Promise<unknown>
  }
}
