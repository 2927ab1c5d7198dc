import { existsSync, mkdirSync, readdirSync, renameSync, rmdirSync, rmSync } from 'node:fs'
import { isIPv6 } from 'node:net'
import { join, resolve } from 'node:path'
import { freshGenesis, fundedAccount } from '../../builder/fresh-genesis.ts'
import { createAccount } from '../../keystore/keystore.ts'
import { typedPassword } from '../../keystore/password.ts'
import { loadOrCreateNodeKey } from '../../keystore/secret-file.ts'
import { formatEnode } from '../../p2p/enode.ts'
import { type Address, type CommandContext, KeelsonError, type SettingValues, toHex } from '../../plugin/index.ts'
import { DEFAULT_CLIQUE_EPOCH } from '../../primitives/chain-config.ts'
import { genesisToJson } from '../../primitives/genesis-json.ts'
import { publicKeyOf } from '../../primitives/secp256k1.ts'
import { temporaryPathFor, writeFileAtomically } from '../../runtime/atomic-file.ts'
import { messageOf } from '../../runtime/errors.ts'
import { randomInt } from '../../runtime/random.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { configText, flagsOf } from '../config/config-text.ts'
import { addressSetting } from '../setting-values.ts'
import type { newNetworkFlags } from './flags.ts'
import { type Host, parseHosts } from './hosts.ts'

type Context = CommandContext<typeof newNetworkFlags>

interface Member extends Host {
  readonly name: string
  readonly enode: string
  readonly signer: Address | undefined
}

/** A billion ether. */
const FUNDS = 10n ** 27n
/** Above the IDs of well-known chains, and within the 31 bits that every wallet takes. */
const CHAIN_IDS = { first: 100_000_000, count: 2_000_000_000 }
const PASSWORD_BYTES = 24

/** The password is random, so a costly derivation would add nothing but a slow start. */
async function writeAccount(folder: string, { random, clock }: Context): Promise<Address> {
  const password = random.bytes(PASSWORD_BYTES).toString('base64url')
  writeFileAtomically(join(folder, 'password.txt'), [`${password}\n`])
  const options = { random, clock, lightKdf: true }
  return (await createAccount(join(folder, 'keystore'), typedPassword(password), options)).address
}

async function writeKeys(root: string, hosts: readonly Host[], signers: number, context: Context): Promise<Member[]> {
  const members: Member[] = []
  for (const [index, host] of hosts.entries()) {
    const name = index < signers ? `signer-${index + 1}` : `node-${index + 1}`
    const publicKey = publicKeyOf(loadOrCreateNodeKey(join(root, name, 'nodekey'), context.random))
    const signer = index < signers ? await writeAccount(join(root, name), context) : undefined
    members.push({ ...host, name, enode: formatEnode({ publicKey, ...host }), signer })
  }
  return members
}

/** Paths are relative, so that a member's folder can be copied anywhere. */
function settingsOf(member: Member, members: readonly Member[], { settings }: Context): SettingValues {
  const others = members.filter((other) => other !== member).map(({ enode }) => enode)
  const signer = member.signer && toHex(member.signer)
  return {
    datadir: '.',
    syncmode: 'full',
    nodekey: 'nodekey',
    addr: settings.addr ?? (isIPv6(member.host) ? '::' : undefined),
    port: member.port,
    nodiscover: true,
    netrestrict: settings.netrestrict.length > 0 ? settings.netrestrict : undefined,
    staticnodes: others,
    trustednodes: others,
    ...(signer && { mine: true, unlock: [signer], password: 'password.txt', 'miner.etherbase': signer }),
  }
}

/** Fills `root`, and gives the lines that describe it. */
async function writeMembers(root: string, context: Context): Promise<string[]> {
  const { settings, plugins, clock, random } = context
  const hosts = parseHosts(settings.hosts, settings.port)
  const { signers = hosts.length, period, chainid = CHAIN_IDS.first + randomInt(random, CHAIN_IDS.count) } = settings
  if (signers > hosts.length) throw new KeelsonError('BAD_SETTING', `--signers ${signers} needs as many --hosts`)
  const funded = settings.fund.map((text) => addressSetting('fund', text))
  if (funded.length === 0) funded.push(await writeAccount(join(root, 'treasury'), context))

  const members = await writeKeys(root, hosts, signers, context)
  const genesis = freshGenesis({
    chainId: BigInt(chainid),
    engine: { kind: 'clique', period, epoch: DEFAULT_CLIQUE_EPOCH },
    config: settings.accountkeys ? { forkBlocks: { accountKey: 0 } } : undefined,
    signers: members.flatMap(({ signer }) => (signer ? [signer] : [])),
    alloc: funded.map((address) => fundedAccount(address, FUNDS)),
    timestamp: BigInt(Math.floor(clock.now() / SECOND_MS)),
  })
  const genesisText = `${JSON.stringify(genesisToJson(genesis), null, 2)}\n`
  writeFileAtomically(join(root, 'genesis.json'), [genesisText])
  for (const member of members) {
    const config = configText(settingsOf(member, members, context), flagsOf(plugins))
    writeFileAtomically(join(root, member.name, 'genesis.json'), [genesisText])
    writeFileAtomically(join(root, member.name, 'config.toml'), [config])
  }
  return [
    `Chain ID ${chainid}, with ${period === 0 ? 'blocks on demand' : `a block every ${period} s`}`,
    '',
    ...members.map(({ name, host, port }) => `  ${name.padEnd(10)} ${host} port ${port}`),
    ...funded.map((address) => `  ${'funded'.padEnd(10)} ${toHex(address)}`),
  ]
}

/** A failure leaves nothing behind, and keys that are there already are never replaced. */
export async function writeNetwork(context: Context): Promise<void> {
  const target = resolve(context.args[0] ?? '')
  const temporary = temporaryPathFor(target)
  try {
    if (existsSync(target) && readdirSync(target).length > 0) {
      throw new KeelsonError('NOT_EMPTY', `${target} is not empty: name a new folder`)
    }
    mkdirSync(temporary, { recursive: true, mode: 0o700 })
    const summary = await writeMembers(temporary, context)
    // An empty folder may be somebody's working directory, so it is filled, not replaced.
    mkdirSync(target, { recursive: true, mode: 0o700 })
    for (const name of readdirSync(temporary)) renameSync(join(temporary, name), join(target, name))
    rmdirSync(temporary)
    const steps = ['  keelson --config config.toml init genesis.json', '  keelson --config config.toml']
    const advice = `Each member has a folder in ${target}, with its secret keys. Copy it to its host, and run in it:`
    context.stdout.write(`${[...summary, '', advice, '', ...steps].join('\n')}\n`)
  } catch (cause) {
    if (existsSync(temporary)) rmSync(temporary, { recursive: true })
    if (cause instanceof KeelsonError) throw cause
    throw new KeelsonError('CANNOT_WRITE', `cannot write the network to ${target}: ${messageOf(cause)}`, { cause })
  }
}
