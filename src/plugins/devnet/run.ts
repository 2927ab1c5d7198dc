import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type CommandContext, type SettingValues, sleep } from '../../plugin/index.ts'
import { abortable } from '../../runtime/abortable.ts'
import { writeFileAtomically } from '../../runtime/atomic-file.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { configText, flagsOf } from '../config/config-text.ts'
import { banner } from './banner.ts'
import type { devnetFlags } from './flags.ts'
import { settleGenesis } from './genesis.ts'
import { memberFlags } from './member/flags.ts'
import type { Started } from './messages.ts'
import { type MemberPlan, planMembers } from './plan.ts'
import { MemberProcess } from './process.ts'
import { frontSettings, memberSettings } from './settings.ts'

type Context = CommandContext<typeof devnetFlags>

/** Long enough to open the dashboard and see it happen. */
const LATE_JOINER_DELAY_MS = 4 * SECOND_MS

class Devnet {
  private readonly context: Context
  private readonly root: string
  private readonly genesis: string
  private readonly members: MemberProcess[] = []
  /** In the order of the plan. */
  private readonly signers: Started[] = []
  private isStopping = false

  constructor(context: Context, root: string) {
    this.context = context
    this.root = root
    this.genesis = join(root, 'genesis.json')
  }

  /** Rejects when the first signer ends, or if any member cannot start. */
  async run(isKept: boolean): Promise<never> {
    const { context } = this
    const shape = settleGenesis(this.genesis, context)
    const plans = planMembers(shape)
    const ofKind = (...kinds: MemberPlan['kind'][]): MemberPlan[] => plans.filter(({ kind }) => kinds.includes(kind))
    const [first, ...signers] = ofKind('signer')

    // The first signer has the machine to itself, since users are waiting for its address.
    const front = this.launch(expectDefined(first, 'the first signer'), {
      ...(await frontSettings(context)),
      'member.signer': 0,
      'member.traffic': !context.settings.notraffic,
    })
    const started = await front.started
    this.signers.push(started)
    context.stdout.write(banner(shape, started, isKept ? this.root : undefined))
    this.announce(front, started)

    const joinOthers = async (): Promise<void> => {
      const caughtUp: Promise<unknown>[] = []
      for (const plan of signers) {
        const signer = await this.join(plan, front, { 'member.signer': this.signers.length })
        this.signers.push(await signer.started)
        caughtUp.push(signer.caughtUp)
      }
      await Promise.all(caughtUp)
      for (const plan of ofKind('light', 'full')) await this.join(plan, front)
      await sleep(context.clock, LATE_JOINER_DELAY_MS, context.signal)
      for (const plan of ofKind('late')) await this.join(plan, front)
    }
    throw await Promise.race([front.ended, joinOthers().then(() => front.ended)])
  }

  async stop(): Promise<void> {
    this.isStopping = true
    await Promise.all(this.members.map((member) => member.stop()))
  }

  private launch(plan: MemberPlan, own: SettingValues): MemberProcess {
    const { context } = this
    if (this.isStopping) throw context.signal.reason
    const datadir = join(this.root, plan.name)
    const settings = {
      ...memberSettings(plan, context),
      datadir,
      staticnodes: plan.dials.map((index) => expectDefined(this.signers[index], 'a started signer').enode),
      'member.genesis': this.genesis,
      'member.head': this.signers[0]?.head,
      ...own,
    }
    // A file, since the user's settings may hold secrets.
    const config = join(datadir, 'config.toml')
    writeFileAtomically(config, [configText(settings, { ...flagsOf(context.plugins), ...memberFlags })])
    const member = new MemberProcess(plan.name, ['--config', config], context)
    this.members.push(member)
    return member
  }

  /** Resolves once the member has started. The devnet goes on without it if it ends later. */
  private async join(plan: MemberPlan, front: MemberProcess, own: SettingValues = {}): Promise<MemberProcess> {
    const { log } = this.context
    const member = this.launch(plan, own)
    const started = await member.started
    if (started.dashboard) front.send({ watch: started.dashboard })
    this.announce(member, started)
    member.caughtUp.then(
      ({ head, accounts, slots }) => log.info('Caught up', { node: plan.name, head, accounts, slots }),
      () => {},
    )
    void member.ended.then((why) => this.isStopping || log.warn('Going on without a node', { why }))
    return member
  }

  private announce({ name, pid }: MemberProcess, { http }: Started): void {
    this.context.log.info('Node started', { node: name, pid, rpc: http })
  }
}

export async function runDevnet(context: Context): Promise<void> {
  const { isSet, paths, signal } = context
  const isKept = isSet('datadir')
  const root = isKept ? join(paths.root, 'devnet') : mkdtempSync(join(tmpdir(), 'keelson-devnet-'))
  const devnet = new Devnet(context, root)
  try {
    await abortable(devnet.run(isKept), signal)
  } catch (error) {
    if (!signal.aborted) throw error
  } finally {
    await devnet.stop()
    if (!isKept) rmSync(root, { recursive: true, force: true })
  }
}
