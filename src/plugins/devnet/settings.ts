import { fileURLToPath } from 'node:url'
import type { CommandContext, SettingValues } from '../../plugin/index.ts'
import { builtFile } from '../../runtime/package-files.ts'
import type { MemberPlan } from './plan.ts'
import { firstFreePort } from './ports.ts'

/** The devnet's own concerns. Every other setting that the user gives is for the first signer. */
const NOT_PASSED_ON = ['config', 'datadir', 'plugin', 'staticnodes']
const MEMBER_PLUGIN = fileURLToPath(builtFile('plugins/devnet/member/index.js'))
const FAMILIES = ['eth', 'net', 'web3', 'txpool', 'debug', 'clique']
const WARNINGS_ONLY = 2

const BY_KIND: Record<MemberPlan['kind'], SettingValues> = {
  signer: { syncmode: 'full', 'light.serve': 50 },
  light: { syncmode: 'light' },
  late: { syncmode: 'snap' },
  full: { syncmode: 'full' },
}

export function memberSettings({ name, kind }: MemberPlan, { settings, isSet }: CommandContext): SettingValues {
  return {
    ...BY_KIND[kind],
    plugin: [MEMBER_PLUGIN],
    addr: '127.0.0.1',
    port: 0,
    nodiscover: true,
    netrestrict: ['127.0.0.0/8'],
    // Each thread would load an EVM of its own, for blocks that take a millisecond.
    nothreads: true,
    http: true,
    'http.port': 0,
    'http.api': kind === 'light' ? FAMILIES.filter((family) => family !== 'clique') : FAMILIES,
    dashboard: true,
    'dashboard.port': 0,
    'dashboard.name': name,
    verbosity: isSet('verbosity') ? settings.verbosity : WARNINGS_ONLY,
    'log.format': settings['log.format'],
  }
}

/** What sets apart the node that users talk to. */
export async function frontSettings({ settings, isSet }: CommandContext): Promise<SettingValues> {
  const given = Object.entries(settings).filter(([name]) => isSet(name) && !NOT_PASSED_ON.includes(name))
  const taken = given.filter(([name]) => name.endsWith('port')).map(([, port]) => port)
  async function portOf(server: 'http' | 'dashboard'): Promise<number> {
    const usual = Number(settings[`${server}.port`])
    return isSet(`${server}.port`) ? usual : firstFreePort(String(settings[`${server}.addr`]), usual, taken)
  }
  const httpPort = await portOf('http')
  return {
    // A long call or trace must not hold up its blocks.
    nothreads: false,
    // Its only keys are those that everyone knows.
    'allow-insecure-unlock': true,
    'http.port': httpPort,
    ws: true,
    'ws.addr': settings['http.addr'],
    'ws.port': httpPort,
    'ws.api': isSet('http.api') ? settings['http.api'] : FAMILIES,
    'dashboard.port': await portOf('dashboard'),
    plugin: [MEMBER_PLUGIN, ...settings.plugin],
    ...Object.fromEntries(given),
  }
}
