// What a built package offers when it runs, as one line for each thing that a user may rely on.
import { join } from 'node:path'
import { Registry } from 'prom-client'
import { vi } from 'vitest'
import { takenPort } from '../support/programs.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { entryPoints } from './shapes.ts'

const SUBSCRIPTIONS = ['eth newHeads', 'eth logs', 'eth newPendingTransactions', 'eth syncing', 'admin peerEvents']
const ARGUMENT_COUNTS = [0, 1, 2, 3, 4]
/** More than a listener's backlog holds. */
const FLOOD = Array(20).fill(Buffer.alloc(2 ** 20))

const load = (root, path) => import(join(root, path))

async function exportFacts(root) {
  const facts = []
  for (const [entry, files] of entryPoints(root)) {
    for (const [name, value] of Object.entries(await load(root, files.default))) {
      // Isolated plugins and stored data know events and requests by these names.
      const onBus = value.event ?? value.request
      facts.push(`export ${entry} ${name} ${typeof onBus === 'string' ? onBus : typeof value}`)
    }
  }
  return facts
}

function flagFacts(owner, name, flag) {
  const isNumber = flag.type === 'integer' || flag.type === 'bigint'
  const details = [
    `${flag.type} default ${JSON.stringify(String(flag.default ?? ''))}`,
    ...(isNumber ? [`min ${flag.min ?? 0}`, `max ${flag.max ?? Number.POSITIVE_INFINITY}`] : []),
    ...(['string', 'list'].includes(flag.type) ? (flag.choices ?? ['*']).map((choice) => `takes ${choice}`) : []),
    ...(flag.aliases ?? []).map((alias) => `alias ${alias}`),
    ...(flag.secret ? ['secret'] : []),
  ]
  return details.map((detail) => `flag ${owner}--${name} ${detail}`)
}

async function commandLineFacts(root) {
  const { CORE_FLAGS, configKeyOf } = await load(root, 'dist/plugin/index.js')
  const { BUILT_IN_PLUGINS } = await load(root, 'dist/plugins/index.js')
  const { argumentsOf } = await load(root, 'dist/cli/commands.js')
  const flags = Object.assign({}, ...Object.values(CORE_FLAGS), ...BUILT_IN_PLUGINS.map((plugin) => plugin.flags))
  const facts = BUILT_IN_PLUGINS.map(({ name }) => `plugin ${name}`)
  for (const [name, flag] of Object.entries(flags)) {
    const keys = new Set([name, configKeyOf(name, flags), flag.gethKey ?? name])
    facts.push(...flagFacts('', name, flag), ...[...keys].map((key) => `setting ${key} sets ${name}`))
  }
  for (const command of BUILT_IN_PLUGINS.flatMap((plugin) => plugin.commands ?? [])) {
    for (const count of ARGUMENT_COUNTS) {
      try {
        argumentsOf(command, [...command.name.split(' '), ...Array(count).fill('word')])
        facts.push(`command ${command.name} with ${count} arguments`)
      } catch (error) {
        if (error.code !== 'BAD_USAGE') throw error
      }
    }
    for (const [name, flag] of Object.entries(command.flags ?? {}))
      facts.push(...flagFacts(`${command.name} `, name, flag))
  }
  return facts
}

async function methodFacts(kind, node) {
  const facts = (await node.request({ method: 'rpc_methods' })).map((method) => `method ${kind} ${method}`)
  for (const subscription of SUBSCRIPTIONS) {
    const [family, name] = subscription.split(' ')
    const params = name === 'logs' ? [name, {}] : [name]
    const id = await node.request({ method: `${family}_subscribe`, params }).catch(() => undefined)
    if (id) facts.push(`subscription ${kind} ${subscription}`)
  }
  return facts
}

/** Notes what its context has, and overflows its own listener, which is what makes the bus count drops. */
const probe = (facts) => ({
  name: 'probe',
  configure: (setup) => setup.collectMetrics(),
  start(context) {
    for (const name in context) facts.push(`context ${name}`)
    for (const name in context.node) facts.push(`context node.${name}`)
    context.bus.on({ event: 'probe.flood' }, () => {})
    for (const payload of FLOOD) context.bus.emit({ event: 'probe.flood' }, payload)
  },
})

/** Runs a node of each kind. Some metrics are made on first use, so one of them also syncs. */
async function nodeFacts(root) {
  const { createNode } = await load(root, 'dist/index.js')
  const { ChainMaker, eventually, startTestNode } = await load(root, 'dist/testing/index.js')
  const facts = []
  const nodes = []
  const registered = vi.spyOn(Registry.prototype, 'registerMetric')
  const local = { verbosity: 0, addr: '127.0.0.1', netrestrict: ['127.0.0.0/8'], nat: 'none', ipcdisable: true }
  async function start(kind, maker, settings, options = {}) {
    const all = { ...local, metrics: true, 'metrics.port': 0, ...settings }
    const node = await (maker ? startTestNode : createNode)({
      genesis: maker?.genesis,
      settings: all,
      threads: false,
      ...options,
    })
    nodes.push(node)
    if (!maker) await node.start()
    facts.push(...(await methodFacts(kind, node)))
    return node
  }
  try {
    const clique = new ChainMaker()
    const nats = { 'nats.url': `nats://127.0.0.1:${await takenPort()}` }
    const server = await start('clique', clique, { 'light.serve': 50 })
    const full = await start(
      'clique',
      clique,
      { syncmode: 'full', nodiscover: false, ...nats },
      { plugins: [probe(facts)], datadir: temporaryFolder() },
    )
    await server.importBlocks(clique.extend(3))
    await full.request({ method: 'admin_addPeer', params: [server.enode] })
    await eventually(() => full.chain.head().number === 3)
    await start('light', clique, { syncmode: 'light' })
    await start('ethash', new ChainMaker({ engine: 'ethash' }), { fakepow: true })
    await start('engine', new ChainMaker({ engine: 'beacon' }), {})
    await start('klay', new ChainMaker({ config: { forkBlocks: { accountKey: 0 } } }), {})
    await start('dev', undefined, { dev: true, nodiscover: true })
    const metrics = registered.mock.calls.map(([metric]) => metric)
    return [
      ...facts,
      ...metrics.map(({ name, type, labelNames }) => `metric ${name} ${type} {${labelNames.toSorted()}}`),
    ]
  } finally {
    registered.mockRestore()
    for (const node of nodes) await node.stop()
  }
}

export async function readFacts(root: string): Promise<string[]> {
  return [
    ...new Set([...(await exportFacts(root)), ...(await commandLineFacts(root)), ...(await nodeFacts(root))]),
  ].sort()
}

/** Whether a fact of today's says all that a released one did, and more. */
function widens(fact: string, released: string): boolean {
  const parts = (text) => /^(flag .* (min|max|takes)|metric .*) (\S+)$/.exec(text)?.slice(1) ?? []
  const [[subject, kind, was], [other, , is]] = [parts(released), parts(fact)]
  if (!subject || subject !== other) return false
  if (kind === 'takes') return is === '*'
  if (kind) return kind === 'min' ? Number(is) <= Number(was) : Number(is) >= Number(was)
  return (was.match(/\w+/g) ?? []).every((label) => is.match(/\w+/g)?.includes(label))
}

/** The released facts that no longer hold. */
export const lostFacts = (released: string[], now: string[]): string[] =>
  released.filter((fact) => !now.includes(fact) && !now.some((other) => widens(other, fact)))
