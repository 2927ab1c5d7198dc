// A state that has no layer is reached from one that has, by replaying undo records backward and then forward.
import type { Hash } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import type { BlockState } from '../../state/block-state.ts'
import type { Layer } from '../../state/layer-tree.ts'
import { damaged } from '../../store/database.ts'
import { stored } from '../stored/meta.ts'
import type { ChainReader } from '../types.ts'

export interface Step {
  /** Whose undo record is replayed. */
  readonly block: Header
  /** That block, or its parent if the step undoes it. */
  readonly result: Header
}

export interface Route {
  readonly from: Layer
  readonly steps: readonly Step[]
}

type Headers = Pick<ChainReader, 'header'>

/** @param anchor a layer that `layerOf` gives, and that all the others descend from */
export function routeTo(
  chain: Headers,
  target: Header,
  anchor: Layer,
  layerOf: (block: Hash) => Layer | undefined,
): Route {
  const parentOf = (header: Header): Header => stored(chain.header(header.parentHash), `block ${header.number - 1}`)
  const forward: Step[] = []
  let backward: Step[] = []
  let from = anchor
  let anchorSide: Header | undefined
  for (let header = target; ; header = parentOf(header)) {
    const layer = layerOf(header.hash)
    if (layer) return { from: layer, steps: forward.reverse() }
    if (header.number <= anchor.block.number) {
      anchorSide ??= stored(chain.header(anchor.block.hash), `block ${anchor.block.number}`)
      while (anchorSide.number > header.number) {
        const step: Step = { block: anchorSide, result: parentOf(anchorSide) }
        const nearer = layerOf(step.result.hash)
        if (nearer) [from, backward] = [nearer, []]
        else backward.push(step)
        anchorSide = step.result
      }
      if (anchorSide.hash.equals(header.hash)) return { from, steps: [...backward, ...forward.reverse()] }
    }
    forward.push({ block: header, result: header })
  }
}

/** False, with nothing changed, if the block has no undo record. */
export function replay(chain: Pick<ChainReader, 'changes'>, state: BlockState, { block, result }: Step): boolean {
  const changes = chain.changes(block.hash)
  if (changes) state.replay(changes, block === result ? 'after' : 'before')
  return changes !== undefined
}

export function verifyReplay(state: BlockState, expected: Header): void {
  if (state.root().equals(expected.stateRoot)) return
  throw damaged(`its records do not lead to block ${expected.number}'s state`)
}
