import type { Socket } from 'node:net'
import type { Client } from '../../runtime/fair-queue.ts'
import { LruCache } from '../../runtime/lru.ts'

/** Twice the connections of a server. */
const MAX_HOSTS = 4096

const hosts = new LruCache<string, object>(MAX_HOSTS)
const clients = new WeakMap<Socket, Client>()

/** A connection is a client, and those from one address share a host, so opening more gains nothing over others. */
export function clientOn(socket: Socket): Client {
  let client = clients.get(socket)
  if (!client) {
    const address = socket.remoteAddress ?? ''
    const host = hosts.get(address) ?? {}
    hosts.set(address, host)
    client = { host }
    clients.set(socket, client)
  }
  return client
}
