import { KeptText, NO_ROOM } from '../admission.ts'
import type { RpcCall } from '../types.ts'

/** The reply to one poll of a filter. It takes its room as it grows, since a filter cannot give the same changes twice. */
export class FilterChanges {
  private readonly holding: RpcCall['holding']
  private readonly pieces: string[] = []
  private heldBytes = 0

  private constructor({ holding }: RpcCall) {
    this.holding = holding
  }

  static async gather(call: RpcCall, fill: (changes: FilterChanges) => Promise<void>): Promise<KeptText> {
    const changes = new FilterChanges(call)
    try {
      await fill(changes)
      return new KeptText(`[${changes.pieces.join(',')}]`)
    } finally {
      call.holding?.release(changes.heldBytes)
    }
  }

  /** Takes the JSON text of a list's items, without its brackets. False if there is no room; throws if that leaves no reply. */
  add(items: string): boolean {
    if (items === '') return true
    if (this.holding?.take(items.length) === false) {
      if (this.pieces.length === 0) throw NO_ROOM
      return false
    }
    this.heldBytes += items.length
    this.pieces.push(items)
    return true
  }
}
