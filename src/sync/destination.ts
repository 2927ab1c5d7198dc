import type { ChainWriter, DownloadWriter, ImportResult } from '../chain/types.ts'
import { joinBlock } from '../primitives/block.ts'
import type { Bytes } from '../primitives/bytes.ts'
import type { Slot } from './block-buffer.ts'
import { type BlockPart, BODIES, RECEIPTS } from './block-parts.ts'

/** What is fetched for each header, and where the result goes. */
export interface Destination {
  readonly parts: readonly BlockPart[]
  readonly executes: boolean
  store(slots: readonly Slot[]): Promise<ImportResult>
}

export function toExecution(writer: ChainWriter): Destination {
  return {
    parts: [BODIES],
    executes: true,
    store: (slots) => writer.importBlocks(slots.map(({ header, body }) => joinBlock(header.raw, body as Bytes))),
  }
}

/** For the blocks up to a pivot. */
export function toHistory(downloads: DownloadWriter): Destination {
  return {
    parts: [BODIES, RECEIPTS],
    executes: false,
    store: (slots) =>
      downloads.importHistory(
        slots.map(({ header, body, receipts }) => ({
          header: header.raw,
          data: body && receipts && { body, receipts },
        })),
      ),
  }
}
