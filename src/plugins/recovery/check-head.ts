import { type ChainReader, type Header, KeelsonError, keccak256, ZERO_ADDRESS } from '../../plugin/index.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'

function faultOf(chain: ChainReader, head: Header): string | undefined {
  if (!chain.isCanonical(head)) return 'is not in the index of blocks'
  // A light client's headers may start at the head.
  const first = chain.stateDownload() ? chain.oldestState() : 0
  if (head.number > first && !chain.canonicalHash(head.number - 1)?.equals(head.parentHash)) return 'lacks its parent'
  // A light client has no more than headers, and a download has no state yet.
  if (chain.stateDownload()) return undefined
  if (!chain.rawBody(head.hash)) return 'lacks its body'
  const [rootNode] = chain.prove(head.hash, ZERO_ADDRESS, []).proof
  const root = rootNode ? keccak256(rootNode) : EMPTY_TRIE_ROOT
  return root.equals(head.stateRoot) ? undefined : 'does not match the stored state'
}

/** Takes a few reads. The head commits with its state, so only a faulty disk or a bad copy throws `DAMAGED_HEAD`. */
export function checkHead(chain: ChainReader): void {
  const head = chain.head()
  const fault = faultOf(chain, head)
  if (!fault) return
  const remedy = 'run `keelson db verify`, then restore a backup or sync into a new --datadir'
  throw new KeelsonError('DAMAGED_HEAD', `the head, block ${head.number}, ${fault}: ${remedy}`)
}
