import { type Bytes, EMPTY_BYTES, type Key, keyOf, trimLeadingZeros } from '../../primitives/bytes.ts'
import { decodeHeader } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { BlockState } from '../../state/block-state.ts'
import { decodeChanges, packAccount } from '../../state/changes.ts'
import { EntryKind, forEachEntry } from '../../state/layer-codec.ts'
import type { Layer } from '../../state/layer-tree.ts'
import type { StateSource } from '../../state/source.ts'
import type { StateCounts } from '../../state/verify-state.ts'
import { damaged } from '../../store/database.ts'
import { isLeafNode } from '../../trie/node.ts'
import type { StoredChain } from '../reader.ts'
import { readPart } from '../stored/block-record.ts'
import { stored } from '../stored/meta.ts'

const isInner = (node: Bytes | undefined): boolean => Boolean(node?.length) && !isLeafNode(node as Bytes)

/** A layer must say just what its block's undo record does, and that must lead to the block's root. */
function verifyLayer(chain: StoredChain, parent: Layer, layer: Layer, counts: StateCounts): void {
  // A branch that the head has left may have expired for readers.
  const recordOf = ({ block }: Layer) =>
    stored(chain.recent.block(block.hash) ?? chain.store.blocks.find(block), `block ${block.number}`)
  const rootOf = (of: Layer): Bytes => decodeHeader(recordOf(of).rawHeader()).stateRoot
  const applies = layer.block.number > parent.block.number
  const changes = decodeChanges(stored(readPart(recordOf(applies ? layer : parent), 'changes'), 'an undo record'))
  const before = chain.states.view(parent)
  const state = new BlockState(before, rootOf(parent))
  state.replay(changes, applies ? 'after' : 'before')
  const wrong = (): Error => damaged(`the layer of block ${layer.block.number} does not lead to its state`)
  if (!state.root().equals(rootOf(layer))) throw wrong()

  const after = chain.states.view(layer)
  const leafIn = (source: StateSource, owner: Key, key: Key): Bytes =>
    owner ? trimLeadingZeros(source.slot(owner, key)) : packAccount(source.account(key))
  function compare(kind: EntryKind, owner: Key, key: Key): void {
    const read = (source: StateSource): Bytes =>
      kind === EntryKind.leaf ? leafIn(source, owner, key) : (source.node(owner, key) ?? EMPTY_BYTES)
    if (!read(after).equals(read(state.source))) throw wrong()
  }
  state.diff.leaves.visit((owner, key, value) => {
    compare(EntryKind.leaf, owner, key)
    counts[owner ? 'slots' : 'accounts'] += Math.sign(value.length) - Math.sign(leafIn(before, owner, key).length)
  })
  state.diff.nodes.visit((owner, path, node) => {
    compare(EntryKind.node, owner, path)
    counts.nodes += Number(isInner(node)) - Number(isInner(before.node(owner, path)))
  })
  forEachEntry(chain.store.journal.read(layer.position, layer.length), layer.shape, ({ kind, owner, key, value }) => {
    if (kind === EntryKind.code && keyOf(keccak256(value)) !== key) throw wrong()
    if (kind === EntryKind.leaf || kind === EntryKind.node) compare(kind, owner, key)
  })
}

/** Checks every record's checksum, and the layers that lead to the head. It takes `counts` from the tables to the head. */
export function verifyJournal(chain: StoredChain, counts: StateCounts): void {
  for (const record of chain.recent.records) chain.store.journal.checkedBulk(record)
  const { trail, depth } = chain.recent.head?.layer ?? chain.recent.layers.root
  for (let at = 1; at <= depth; at++) verifyLayer(chain, trail[at - 1] as Layer, trail[at] as Layer, counts)
}
