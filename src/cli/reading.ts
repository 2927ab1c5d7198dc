// What the command line, the environment or the config file says, once it has been read.
import type { Flag, SettingValue, SettingValues } from '../plugin/flags.ts'
import { type FlagTable, parseSetting } from '../plugin/host/settings.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { decisionOn, FORMER_FLAGS } from './geth-flags.ts'

/** A setting that is passed over. Its value is never kept, since it may be a secret. */
export interface Ignored {
  /** As the user wrote it. */
  readonly setting: string
  readonly why: string
}

const SWITCH: Flag = { type: 'boolean', description: '' }

/** Gathers faults in place of throwing, so that one start names them all. */
export class Reading {
  readonly ignored: Ignored[] = []
  readonly refusals: KeelsonError[] = []
  private readonly flags: FlagTable
  private readonly code: string
  private readonly current: Record<string, SettingValue> = {}
  private readonly byFormerName: Record<string, SettingValue> = {}

  /** @param code that of its refusals */
  constructor(flags: FlagTable, code: string) {
    this.flags = flags
    this.code = code
  }

  /** By flag name. */
  get values(): SettingValues {
    return { ...this.byFormerName, ...this.current }
  }

  has(name: string): boolean {
    return name in this.current
  }

  refuse(message: string): void {
    this.refusals.push(new KeelsonError(this.code, message))
  }

  /** Takes a value for a flag, declared or geth's. `label` names its place in messages, and `setting` in warnings. */
  take(name: string, raw: unknown, label: string, setting = label): void {
    try {
      const flag = this.flags.get(name)
      if (flag) {
        const [earlier, value] = [this.current[name], parseSetting(flag, raw, label)]
        this.current[name] = Array.isArray(earlier) ? earlier.concat(value) : value
      } else {
        this.takeFormer(name, raw, label)
        this.decide(name, raw, label, setting)
      }
    } catch (error) {
      if (!(error instanceof KeelsonError)) throw error
      this.refusals.push(error)
    }
  }

  private takeFormer(name: string, raw: unknown, label: string): void {
    const former = FORMER_FLAGS.get(name)
    const flag = former && this.flags.get(former.sets)
    if (!former || !flag || (former.to !== undefined && !parseSetting(SWITCH, raw, label))) return
    this.byFormerName[former.sets] = parseSetting(flag, former.to ?? raw, label)
  }

  private decide(name: string, raw: unknown, label: string, setting: string): void {
    const decision = decisionOn(name)
    if (!decision) return
    const { verdict, why, switches, harmless } = decision
    const asksForNothing = (): boolean =>
      switches.includes(name) ? !parseSetting(SWITCH, raw, label) : ['', ...harmless].includes(String(raw))
    if (verdict === 'ignore') this.ignored.push({ setting, why })
    else if (!asksForNothing()) this.refuse(`${label} is a setting of geth's that Keelson cannot follow (${why})`)
  }
}

/** Throws one error that names every refusal, if there is any. */
export function throwRefusals(readings: readonly Reading[]): void {
  const refusals = readings.flatMap((reading) => reading.refusals)
  const [first] = refusals
  if (!first) return
  const messages = [...new Set(refusals.map(({ message }) => message))]
  if (messages.length === 1) throw first
  const numbered = messages.map((message, index) => `[${index + 1}] ${message}`)
  throw new KeelsonError(first.code, `${messages.length} settings are refused: ${numbered.join(' ')}`)
}
