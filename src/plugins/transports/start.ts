import { join } from 'node:path'
import { loadOrCreateJwtSecret } from '../../keystore/secret-file.ts'
import { KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { familyOf } from '../../rpc/method-name.ts'
import { allOf, hostGuard, isLoopback, originGuard } from '../../rpc/transports/access.ts'
import type { Endpoint } from '../../rpc/transports/endpoint.ts'
import { httpHandler } from '../../rpc/transports/http.ts'
import { type HttpServerOptions, respond, startHttpServer } from '../../rpc/transports/http-server.ts'
import { startIpcServer } from '../../rpc/transports/ipc.ts'
import { ipcPathOf } from '../../rpc/transports/ipc-path.ts'
import { jwtAuthenticator } from '../../rpc/transports/jwt.ts'
import { webSocketHandler } from '../../rpc/transports/websocket.ts'
import type { Caller, RpcDispatcher } from '../../rpc/types.ts'
import { deferred } from '../../runtime/deferred.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { MiB, SECOND_MS } from '../../runtime/units.ts'
import { transportFlags } from './flags.ts'
import { type RpcAddresses, RpcEndpoints } from './service.ts'

type Context = PluginContext<typeof transportFlags>

/** geth's limits on one request. */
const MAX_HTTP_BYTES = 5 * MiB
const MAX_WS_BYTES = 32 * MiB
const MAX_ENGINE_BYTES = 128 * MiB
/** A plugin that is slow to start, or that calls the node's own port as it starts, holds calls no longer than this. */
const MAX_HOLD_MS = 5 * SECOND_MS
const ENGINE_FAMILIES = ['engine', 'eth']
/** Wallets in a browser. No page can send these origins, and CORS does not bind extensions. */
const EXTENSION_ORIGINS = ['chrome-extension://*', 'moz-extension://*']

/** Klaytn's families exist only on a chain with account keys, and there they are among the usual ones. */
function servedFamilies(context: Context, transport: 'http' | 'ws'): string[] {
  const flag = `${transport}.api` as const
  return [...context.settings[flag], ...(context.isSet(flag) ? [] : ['klay', 'kaia']), 'rpc']
}

async function open(context: Context, flag: 'http' | 'ws' | 'authrpc', handlers: Partial<HttpServerOptions>) {
  const server = await startHttpServer({
    host: context.settings[`${flag}.addr`],
    port: context.settings[`${flag}.port`],
    portFlag: `--${flag}.port`,
    onRequest: (_, response) => respond(response, 426, 'this port serves WebSocket only\n'),
    ...handlers,
  })
  context.onStop(server.close)
  return server.authority
}

function httpEndpoint(context: Context, dispatcher: RpcDispatcher): Endpoint {
  const { settings } = context
  const guard = allOf(
    hostGuard(settings['http.vhosts'], '--http.vhosts'),
    originGuard([...settings['http.corsdomain'], ...EXTENSION_ORIGINS], '--http.corsdomain'),
  )
  return { dispatcher, families: servedFamilies(context, 'http'), guard, maxRequestBytes: MAX_HTTP_BYTES }
}

function wsEndpoint(context: Context, dispatcher: RpcDispatcher): Endpoint {
  const { settings } = context
  // geth checks no host here, and containers reach it by their own names.
  const usualHosts = isLoopback(settings['ws.addr']) ? ['localhost'] : ['*']
  const guard = allOf(
    hostGuard(settings['ws.vhosts'].length > 0 ? settings['ws.vhosts'] : usualHosts, '--ws.vhosts'),
    originGuard(settings['ws.origins'], '--ws.origins'),
  )
  return { dispatcher, families: servedFamilies(context, 'ws'), guard, maxRequestBytes: MAX_WS_BYTES }
}

async function openWeb(context: Context, dispatcher: RpcDispatcher): Promise<Pick<RpcAddresses, 'http' | 'ws'>> {
  const { settings } = context
  const onRequest = httpHandler(httpEndpoint(context, dispatcher), context.clock)
  const onUpgrade = webSocketHandler(wsEndpoint(context, dispatcher), context)
  const samePort = settings['http.port'] === settings['ws.port'] && settings['ws.port'] !== 0
  const shared = settings.http && settings.ws && samePort && settings['http.addr'] === settings['ws.addr']
  const http = settings.http && (await open(context, 'http', shared ? { onRequest, onUpgrade } : { onRequest }))
  const ws = settings.ws && (shared ? http : await open(context, 'ws', { onUpgrade }))
  return { http: http ? `http://${http}` : undefined, ws: ws ? `ws://${ws}` : undefined }
}

async function openIpc(context: Context, dispatcher: RpcDispatcher): Promise<string | undefined> {
  const { settings, paths, node, log } = context
  const asked = context.isSet('ipcpath')
  if (settings.ipcdisable || settings.ipcpath === '' || (!asked && (node.simulated || !paths))) return undefined
  const path = ipcPathOf(settings.ipcpath, paths?.root)
  try {
    context.onStop((await startIpcServer(path, dispatcher, context)).close)
    return path
  } catch (error) {
    if (asked) throw error
    log.warn('Running without IPC', { reason: messageOf(error) })
    return undefined
  }
}

/** Unasked, it opens only where a consensus client may come, so that several nodes can share a host. */
async function openAuthenticated(context: Context, dispatcher: RpcDispatcher): Promise<string | undefined> {
  const { settings, paths, node, chain, log } = context
  const asked = Object.keys(transportFlags).some((flag) => flag.startsWith('authrpc.') && context.isSet(flag))
  const canMerge = chain.config.terminalTotalDifficulty !== undefined && !settings.dev
  if (!asked && (!canMerge || node.simulated || !paths)) return undefined
  const secretPath = settings['authrpc.jwtsecret'] ?? (paths && join(paths.root, 'jwtsecret'))
  if (!secretPath) throw new KeelsonError('NO_JWT_SECRET', 'a node with no data directory needs --authrpc.jwtsecret')
  const endpoint: Endpoint = {
    dispatcher,
    families: ENGINE_FAMILIES,
    guard: hostGuard(settings['authrpc.vhosts'], '--authrpc.vhosts'),
    authenticate: jwtAuthenticator(loadOrCreateJwtSecret(secretPath, context.random), context.clock),
    maxRequestBytes: MAX_ENGINE_BYTES,
  }
  try {
    const handlers = { onRequest: httpHandler(endpoint, context.clock), onUpgrade: webSocketHandler(endpoint, context) }
    return `http://${await open(context, 'authrpc', handlers)}`
  } catch (error) {
    if (asked || codeOf(error) !== 'PORT_IN_USE') throw error
    log.warn('Running without the Engine API', { reason: messageOf(error) })
    return undefined
  }
}

/** Ports open early, so that a clash stops the node at once. Calls wait until later plugins have added their methods. */
function holdUntilStarted({ node, tasks }: Context): RpcDispatcher {
  const release = deferred()
  void node.started.then(release.resolve)
  tasks.after('release held calls', MAX_HOLD_MS, () => release.resolve())
  let isHolding = true
  void release.promise.then(() => (isHolding = false))
  const connect: RpcDispatcher['connect'] = (options) => {
    const connection = node.rpc.connect(options)
    if (!isHolding) return connection
    return {
      holding: connection.holding,
      call: (method, params) => release.promise.then(() => connection.call(method, params)),
      handle: (request, reply) => release.promise.then(() => connection.handle(request, reply)),
      close: () => connection.close(),
    }
  }
  return { ...node.rpc, connect }
}

function warnOfUnknownFamilies({ settings, node, log }: Context): void {
  const known = node.rpc.families()
  for (const transport of ['http', 'ws'] as const) {
    const unknown = settings[transport] ? settings[`${transport}.api`].filter((name) => !known.includes(name)) : []
    if (unknown.length > 0) log.warn(`This node lacks families that --${transport}.api names`, { families: unknown })
  }
}

function addListingMethods(context: Context): void {
  const { rpc, node } = context
  const servedTo = ({ transport, authenticated }: Caller): string[] => {
    const named = transport === 'http' || transport === 'ws' ? servedFamilies(context, transport) : []
    return node.rpc.families().filter((family) => authenticated || family === 'rpc' || named.includes(family))
  }
  rpc.add('rpc_modules', (_, caller) => Object.fromEntries(servedTo(caller).map((family) => [family, '1.0'])))
  rpc.add('rpc_methods', (_, caller) => {
    const families = servedTo(caller)
    return node.rpc.methods().filter((method) => families.includes(familyOf(method)))
  })
}

export async function startTransports(context: Context): Promise<void> {
  const { rpc, node, log } = context
  addListingMethods(context)
  const dispatcher = holdUntilStarted(context)
  const addresses = {
    ...(await openWeb(context, dispatcher)),
    ipc: await openIpc(context, dispatcher),
    authrpc: await openAuthenticated(context, dispatcher),
  }
  node.services.offer(RpcEndpoints, addresses)
  rpc.add('rpc_endpoints', () => addresses, { authenticated: true })
  if (addresses.http) log.info('HTTP server started', { url: addresses.http })
  if (addresses.ws) log.info('WebSocket server started', { url: addresses.ws })
  if (addresses.ipc) log.info('IPC socket opened', { path: addresses.ipc })
  if (addresses.authrpc) log.info('Engine API started', { url: addresses.authrpc })
  void node.started.then(() => context.signal.aborted || warnOfUnknownFamilies(context))
}
