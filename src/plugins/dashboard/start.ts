import { readdirSync, readFileSync } from 'node:fs'
import { extname } from 'node:path'
import type { PluginContext } from '../../plugin/index.ts'
import { builtFile } from '../../runtime/package-files.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { jsonReply, type Reply, serveReadOnly } from '../read-only-server.ts'
import type { dashboardFlags } from './flags.ts'
import { Observer } from './observer.ts'
import { Dashboard } from './service.ts'
import type { MemberView } from './view.ts'

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
}
const MEMBER_PATH = '/api/member'
/** A member that takes longer is shown as down, so that it does not hold up the page. */
const MEMBER_TIMEOUT_MS = 3 * SECOND_MS

function pageFiles(): [path: string, reply: () => Reply][] {
  const folder = builtFile('plugins/dashboard/page/')
  return readdirSync(folder).flatMap((name): [string, () => Reply][] => {
    const type = CONTENT_TYPES[extname(name)]
    if (!type) return []
    const reply = { type, body: readFileSync(new URL(name, folder), 'utf8') }
    return [[name === 'index.html' ? '/' : `/${name}`, () => reply]]
  })
}

async function askMember(url: string, last: MemberView | undefined): Promise<MemberView | undefined> {
  try {
    const response = await fetch(url + MEMBER_PATH, { signal: AbortSignal.timeout(MEMBER_TIMEOUT_MS) })
    return (await response.json()) as MemberView
  } catch {
    return last && { ...last, status: 'down', peers: [] }
  }
}

export async function startDashboard(context: PluginContext<typeof dashboardFlags>): Promise<void> {
  const { settings, node, log } = context
  const observer = new Observer(context)
  const members = new Map<string, MemberView | undefined>()
  let refreshing: Promise<unknown> | undefined

  /** Members are asked only while somebody is looking, and viewers share one round of questions. */
  async function askMembers(): Promise<MemberView[]> {
    refreshing ??= Promise.all(
      [...members].map(async ([member, last]) => members.set(member, await askMember(member, last))),
    ).finally(() => (refreshing = undefined))
    await refreshing
    return [...members.values()].filter((member) => member !== undefined)
  }

  async function wholeView(): Promise<Reply> {
    const others = await askMembers()
    return jsonReply(observer.view(await observer.member(url), others))
  }

  const routes = new Map<string, () => Reply | Promise<Reply>>([
    ...pageFiles(),
    ['/api/view', wholeView],
    [MEMBER_PATH, async () => jsonReply(await observer.member(url))],
  ])
  const where = { host: settings['dashboard.addr'], port: settings['dashboard.port'], portFlag: '--dashboard.port' }
  const url: string = await serveReadOnly(context, where, routes)
  node.services.offer(Dashboard, { url, watch: (member) => void members.set(member, undefined) })
  log.info('Dashboard started', { url })
}
