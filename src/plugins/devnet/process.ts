import { type ChildProcess, fork } from 'node:child_process'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { fileURLToPath } from 'node:url'
import { variableOf } from '../../plugin/flags.ts'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { deferred } from '../../runtime/deferred.ts'
import { fatalReasonIn } from '../../runtime/fatal-line.ts'
import { builtFile } from '../../runtime/package-files.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { flagsOf } from '../config/config-text.ts'
import type { CaughtUp, FromMember, Started, ToMember } from './messages.ts'

/** Longer than a node gives a plugin to stop. */
const STOP_PATIENCE_MS = 15 * SECOND_MS

/** The command has read the settings among its variables. In a member they would override the member's own. */
function variablesFor({ plugins }: CommandContext): NodeJS.ProcessEnv {
  const settings = Object.keys(flagsOf(plugins)).map((name) => variableOf('KEELSON', name))
  const isSetting = (variable: string): boolean => variable.startsWith('GETH_') || settings.includes(variable)
  return Object.fromEntries(Object.entries(process.env).filter(([variable]) => !isSetting(variable)))
}

/** One node of the devnet, run by the `keelson` command like any other. */
export class MemberProcess {
  readonly name: string
  /** These two reject if it ends first. */
  readonly started: Promise<Started>
  readonly caughtUp: Promise<CaughtUp>
  /** Resolves with why it ended. */
  readonly ended: Promise<KeelsonError>
  private readonly child: ChildProcess
  private readonly context: CommandContext
  private lastWords: string | undefined

  constructor(name: string, args: readonly string[], context: CommandContext) {
    this.name = name
    this.context = context
    // In a process group of its own, so that Ctrl-C reaches only the command, which then stops the members in order.
    this.child = fork(fileURLToPath(builtFile('cli/main.js')), args, {
      detached: process.platform !== 'win32',
      execArgv: [],
      env: variablesFor(context),
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
    })
    createInterface({ input: this.child.stderr as Readable }).on('line', (line) => this.relay(line))
    this.child.on('error', (error) => (this.lastWords ??= error.message))
    this.ended = new Promise((resolve) => {
      this.child.on('close', (code, signal) => {
        const why = this.lastWords ?? (signal ? `killed by ${signal}` : `exit code ${code}`)
        resolve(new KeelsonError('MEMBER_ENDED', `${name} stopped: ${why}`))
      })
    })
    this.started = this.expect('started')
    this.caughtUp = this.expect('caught-up')
  }

  get pid(): number | undefined {
    return this.child.pid
  }

  send(message: ToMember): void {
    if (this.child.connected) this.child.send(message)
  }

  async stop(): Promise<void> {
    this.child.kill('SIGTERM')
    const deadline = this.context.clock.after(STOP_PATIENCE_MS, () => this.child.kill('SIGKILL'))
    await this.ended
    deadline.cancel()
  }

  private expect<Message extends FromMember>(kind: Message['kind']): Promise<Message> {
    const { promise, resolve, reject } = deferred<Message>()
    this.child.on('message', (message: Message) => message.kind === kind && resolve(message))
    void this.ended.then(reject)
    // Nobody may be waiting for it any more.
    promise.catch(() => {})
    return promise
  }

  private relay(line: string): void {
    const { settings, stderr } = this.context
    const reason = fatalReasonIn(line)
    if (reason !== undefined) this.lastWords = reason
    else if (settings['log.format'] === 'json') stderr.write(`${line.replace(/^\{/, `{"node":"${this.name}",`)}\n`)
    else stderr.write(`${line} node=${this.name}\n`)
  }
}
