import { type Profiler, Session } from 'node:inspector/promises'

/** By function: a byte for each character of its source, which is 1 if that did not run. */
export type Sample = ReadonlyMap<string, Uint8Array>

/** Outer ranges come first, and inner ones overrule them. */
function missedIn(ranges: readonly Profiler.CoverageRange[], whole: Profiler.CoverageRange): Uint8Array {
  const missed = new Uint8Array(whole.endOffset - whole.startOffset)
  for (const { startOffset, endOffset, count } of ranges) {
    missed.fill(count > 0 ? 0 : 1, startOffset - whole.startOffset, endOffset - whole.startOffset)
  }
  return missed
}

/** V8's block coverage. It sees blocks only in functions that first run after it has started. */
export class Coverage {
  private readonly neverRun = new Map<string, Uint8Array>()
  private readonly session: Session
  private readonly scripts: RegExp

  private constructor(session: Session, scripts: RegExp) {
    this.session = session
    this.scripts = scripts
  }

  /** Watches the scripts whose URLs match. */
  static async start(scripts: RegExp): Promise<Coverage> {
    const session = new Session()
    session.connect()
    await session.post('Profiler.enable')
    await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true })
    return new Coverage(session, scripts)
  }

  get functionsReached(): number {
    return this.neverRun.size
  }

  /** What has run since the last call. */
  async take(): Promise<Sample> {
    const { result } = await this.session.post('Profiler.takePreciseCoverage')
    const sample = new Map<string, Uint8Array>()
    for (const { scriptId, functions } of result.filter(({ url }) => this.scripts.test(url))) {
      for (const { ranges } of functions) {
        const [whole] = ranges
        if (whole?.count) sample.set(`${scriptId} ${whole.startOffset} ${whole.endOffset}`, missedIn(ranges, whole))
      }
    }
    return sample
  }

  /** Whether it ran any code that no sample added so far did. */
  isNew(sample: Sample): boolean {
    for (const [name, missed] of sample) {
      const known = this.neverRun.get(name)
      if (!known) return true
      for (let at = known.indexOf(1); at >= 0 && at < known.length; at++) if (known[at] && !missed[at]) return true
    }
    return false
  }

  add(sample: Sample): void {
    for (const [name, missed] of sample) {
      this.neverRun.set(name, this.neverRun.get(name)?.map((byte, at) => byte & (missed[at] ?? 0)) ?? missed)
    }
  }

  stop(): void {
    this.session.disconnect()
  }
}
