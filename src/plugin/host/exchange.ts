import { KeelsonError } from '../../runtime/errors.ts'
import { Feed, type Unsubscribe } from '../../runtime/feed.ts'
import { weigh } from './plain-data.ts'

/** Takes an event at once, without running a plugin's code. */
export type Sink = (payload: unknown, bytes: number) => void
export type Answerer = (input: unknown, signal: AbortSignal) => unknown

/** The bus without its types, queues and timeouts: what is in the node's process, or a link to it. */
export interface Exchange {
  publish(event: string, payload: unknown): void
  subscribe(event: string, sink: Sink): Unsubscribe
  ask(request: string, input: unknown, signal: AbortSignal): Promise<unknown>
  answer(request: string, answerer: Answerer): Unsubscribe
}

/** Routes one process's events and requests by name. */
export class Hub implements Exchange {
  /** Names an event that gained or lost a subscriber. */
  readonly subscriptionChanges = new Feed<string>()
  private readonly sinks = new Map<string, readonly Sink[]>()
  private readonly answerers = new Map<string, Answerer>()

  events(): Iterable<string> {
    return this.sinks.keys()
  }

  hasSubscriber(event: string, except?: Sink): boolean {
    return this.sinks.get(event)?.some((sink) => sink !== except) ?? false
  }

  /** `origin` is the sink of the process that the event came from, which has it already. */
  publish(event: string, payload: unknown, origin?: Sink): void {
    const sinks = this.sinks.get(event)
    if (!sinks) return
    const bytes = weigh(payload)
    for (const sink of sinks) if (sink !== origin) sink(payload, bytes)
  }

  subscribe(event: string, sink: Sink): Unsubscribe {
    this.setSinks(event, [...(this.sinks.get(event) ?? []), sink])
    return () => this.setSinks(event, this.sinks.get(event)?.filter((other) => other !== sink) ?? [])
  }

  async ask(request: string, input: unknown, signal: AbortSignal): Promise<unknown> {
    const answerer = this.answerers.get(request)
    if (!answerer) throw new KeelsonError('NO_ANSWERER', `no running plugin answers "${request}"`)
    return answerer(input, signal)
  }

  answer(request: string, answerer: Answerer): Unsubscribe {
    if (this.answerers.has(request)) {
      throw new KeelsonError('ALREADY_ANSWERED', `another plugin answers "${request}"; choose another name`)
    }
    this.answerers.set(request, answerer)
    return () => void (this.answerers.get(request) === answerer && this.answerers.delete(request))
  }

  private setSinks(event: string, sinks: readonly Sink[]): void {
    if (sinks.length > 0) this.sinks.set(event, sinks)
    else this.sinks.delete(event)
    this.subscriptionChanges.emit(event)
  }
}
