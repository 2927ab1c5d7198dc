// The HTTP server of the plugins that only show things.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { PluginContext } from '../plugin/index.ts'
import { hostGuard, isLoopback } from '../rpc/transports/access.ts'
import { type HttpServerOptions, respond, startHttpServer } from '../rpc/transports/http-server.ts'

export interface Reply {
  readonly status?: number
  readonly type: string
  readonly body: string
}

export type Routes = ReadonlyMap<string, () => Reply | Promise<Reply>>

const HEADERS = new Map([
  ['cache-control', 'no-store'],
  ['x-content-type-options', 'nosniff'],
  // A page may load nothing from elsewhere, and run no inline script.
  ['content-security-policy', "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"],
])

export function jsonReply(value: unknown, status = 200): Reply {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` }
}

const refusal = (status: number, why: string): Reply => ({ status, type: 'text/plain', body: `${why}\n` })

/** Answers GET and HEAD on these paths until the plugin stops, and gives its URL. */
export async function serveReadOnly(
  { onStop, log }: Pick<PluginContext, 'onStop' | 'log'>,
  where: Pick<HttpServerOptions, 'host' | 'port' | 'portFlag'>,
  routes: Routes,
): Promise<string> {
  // On any other address, scrapers and load balancers come by names that the node cannot know.
  const guard = hostGuard(isLoopback(where.host) ? ['localhost'] : ['*'], where.portFlag.replace(/port$/, 'addr'))

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<Reply> {
    const denial = guard(request)
    if (denial) return refusal(denial.status, denial.reason)
    const route = routes.get(request.url?.split('?')[0] ?? '')
    if (!route) return refusal(404, 'not found')
    if (request.method === 'GET' || request.method === 'HEAD') return route()
    response.setHeader('allow', 'GET, HEAD')
    return refusal(405, 'this server is read-only')
  }

  async function onRequest(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const reply = await answer(request, response).catch((error) => {
      log.warn('Could not answer a request', { path: request.url, error })
      return refusal(500, 'internal error')
    })
    respond(response.setHeaders(HEADERS), reply.status ?? 200, reply.body, reply.type)
  }

  const server = await startHttpServer({ ...where, onRequest })
  onStop(server.close)
  return `http://${server.authority}`
}
