import { type Client, FREE_MS, type UsualTime } from '../runtime/fair-queue.ts'
import { KiB } from '../runtime/units.ts'
import { answer, failure, MAX_BATCH_CALLS, MAX_VALUES } from './envelope.ts'
import { limitExceeded, RpcError } from './errors.ts'
import { countValues } from './json-size.ts'
import { JsonText } from './json-text.ts'
import type { Turns } from './turns.ts'
import type { Holding } from './types.ts'

/** About what a parsed value takes, and how much text is parsed in a millisecond. */
const VALUE_BYTES = 64
const PARSED_BYTES_PER_MS = 100 * KiB
/** A guess at what a batch asks for, by its values. It puts those that have begun before those that have not. */
const MS_PER_VALUE = 0.05
const VALUES_OF_ONE_CALL = 32
/** A call that has run may have changed something, so a reply this short is sent whatever the room. */
const SHORT_REPLY_BYTES = 16 * KiB
const LONG_REPLY_BYTES = 256 * KiB

/** One of each, since a flood would spend its time making errors. */
export const NO_ROOM: RpcError = limitExceeded('the node is busy with other large replies: try again, or ask for less')
const NO_TURN = limitExceeded('the node is busy with other calls, and did not run this one: try again')

/** A reply that cannot be asked for again, such as a filter's changes. Its method has made sure of the room. */
export class KeptText extends JsonText {}

export interface Admission {
  readonly turns: Turns
  readonly client: Client
  readonly holding: Holding
  usualTimeOf(method: string): UsualTime
}

type Dispatch = (method: string, params: readonly unknown[]) => Promise<unknown>

const hasPlainId = (call: { id?: unknown } | null): boolean =>
  typeof call?.id === 'string' || Number.isSafeInteger(call?.id)

/** Refuses every call of a usual batch, for a tenth of what reading it properly costs. */
function refuseBatch(request: string, refusal: RpcError): string | undefined {
  try {
    const calls: unknown = JSON.parse(request)
    if (!Array.isArray(calls) || calls.length === 0 || calls.length > MAX_BATCH_CALLS || !calls.every(hasPlainId))
      return undefined
    const [before, after] = failure('ID', refusal).split('ID', 2)
    return `[${calls.map(({ id }) => `${before}${JSON.stringify(id)}${after}`).join(',')}]`
  } catch {
    return undefined
  }
}

/**
 * Answers a request in its client's turns, and within the memory that all share. Once a call of a batch is refused, so
 * are those after it, which may depend on it.
 */
export async function answerInTurn(
  request: string,
  dispatch: Dispatch,
  { turns, client, holding, usualTimeOf }: Admission,
): Promise<string | undefined> {
  let heldBytes = 0
  let refusal: RpcError | undefined
  let hasTurn = true

  function hold(bytes: number, isKept: boolean): boolean {
    if (isKept) holding.add(bytes)
    else if (!holding.take(bytes)) refusal = NO_ROOM
    if (!refusal) heldBytes += bytes
    return !refusal
  }

  async function admit(method: string): Promise<boolean> {
    const usual = usualTimeOf(method)
    // A quick first call runs in the turn that parsed it.
    if (!(hasTurn && usual.ms < FREE_MS) && !(await turns.ask(client, usual))) refusal = NO_TURN
    hasTurn = false
    if (refusal || !hold(0, false)) return false
    turns.spendOn(usual)
    return true
  }

  async function run(method: string, params: readonly unknown[]): Promise<JsonText> {
    if (refusal || !(await admit(method))) throw refusal
    let result: unknown
    try {
      result = await dispatch(method, params)
    } catch (error) {
      const bytes = error instanceof RpcError && typeof error.data === 'string' ? error.data.length : 0
      throw hold(bytes, bytes <= SHORT_REPLY_BYTES) ? error : refusal
    }
    const json = result instanceof JsonText ? result : new JsonText(JSON.stringify(result) ?? 'null')
    if (!hold(json.text.length, json.text.length <= SHORT_REPLY_BYTES || json instanceof KeptText)) throw refusal
    // It came from a worker or a peer, and writing it out takes time too.
    if (json.text.length > LONG_REPLY_BYTES && !turns.isHeldBy(client)) await turns.wait(client)
    return json
  }

  const values = countValues(request, MAX_VALUES)
  const batchMs = request.startsWith('[') ? MS_PER_VALUE * Math.max(0, values - VALUES_OF_ONE_CALL) : 0
  const isGranted = await turns.ask(client, { ms: batchMs + request.length / PARSED_BYTES_PER_MS })
  if (holding.isClosed) return undefined
  if (isGranted) hold(VALUE_BYTES * values, false)
  else refusal = NO_TURN
  const refused = refusal && batchMs > 0 && values <= MAX_VALUES && refuseBatch(request, refusal)
  if (refused) return refused
  try {
    return await answer(request, run)
  } finally {
    holding.release(heldBytes)
  }
}
