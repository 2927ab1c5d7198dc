import { decodeAccount } from '../primitives/account.ts'
import { type Hash, keyOf } from '../primitives/bytes.ts'
import { EMPTY_CODE_HASH, EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { damaged } from '../store/database.ts'
import { storedFormOf } from './leaf.ts'
import type { StateTables } from './state-tables.ts'
import { walkState } from './walk.ts'

export interface StateCounts {
  accounts: number
  slots: number
  /** Those that are stored, which leaves are not. */
  nodes: number
}

/** Shows that the tables hash to `root`, in constant memory: a walk of the tries must account for every row. */
export function verifyState(state: StateTables, root: Hash, isCodeAwaited: (codeHash: Hash) => boolean): StateCounts {
  const counts = { accounts: 0, slots: 0, nodes: 0 }
  const isIndexed = state.nodeIndex.enabled
  let owners = 0

  function verifyAccount({ codeHash, storageRoot }: ReturnType<typeof decodeAccount>): void {
    if (!storageRoot.equals(EMPTY_TRIE_ROOT)) owners++
    if (codeHash.equals(EMPTY_CODE_HASH) || isCodeAwaited(codeHash)) return
    const code = state.code(codeHash)
    if (!code || !keccak256(code).equals(codeHash)) throw damaged(`code 0x${keyOf(codeHash)} is missing or wrong`)
  }

  walkState(state, root, ({ owner, path, node, encoding }) => {
    if (encoding && isIndexed && !state.nodeIndex.holds(owner, path, encoding))
      throw damaged(`trie node 0x${keyOf(keccak256(encoding))} is not indexed`)
    counts[node.kind !== 'leaf' ? 'nodes' : owner ? 'slots' : 'accounts']++
    if (node.kind !== 'leaf') return
    if (!owner) verifyAccount(decodeAccount(node.value))
    // A leaf with a node of its own was made from its row, and so has been checked.
    else if (!encoding && !state.leaf(owner, path + node.path)?.equals(storedFormOf(owner, node.value)))
      throw damaged(`slot 0x${path}${node.path} of account 0x${owner} differs from its trie`)
  })

  const [held, rows] = [state.counts(), counts.accounts + counts.slots + counts.nodes]
  if (held.rows !== rows) throw damaged(`it holds ${held.rows} leaves and trie nodes, but the state has ${rows}`)
  if (held.owners !== owners)
    throw damaged(`it holds the storage of ${held.owners} accounts, but the state has ${owners}`)
  return counts
}
