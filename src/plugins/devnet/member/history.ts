import { sealCliqueHeader } from '../../../consensus/clique/header.ts'
import { prepareCliqueFields } from '../../../consensus/clique/prepare.ts'
import { createCliqueSnapshots, isInTurn } from '../../../consensus/clique/snapshot.ts'
import { KeelsonError, type PluginContext } from '../../../plugin/index.ts'
import { createBlock } from '../../../primitives/block.ts'
import { assert, expectDefined } from '../../../runtime/errors.ts'
import { Miner } from '../../miner/service.ts'
import { HISTORY_BLOCKS } from '../genesis.ts'
import { signerAccounts } from '../keys.ts'

/** Seals the opening blocks at once, with each signer's key in its turn. The genesis is dated to leave them room. */
export async function sealHistory({ chain, node, signal }: PluginContext): Promise<void> {
  const { engine } = chain.config
  assert(engine.kind === 'clique', 'a devnet is a Clique chain')
  const snapshots = createCliqueSnapshots(engine)
  const signers = signerAccounts()
  const miner = node.services.get(Miner)
  for (let parent = chain.head(); parent.number < HISTORY_BLOCKS; parent = chain.head()) {
    signal.throwIfAborted()
    const snapshot = snapshots.at(parent, chain)
    const inTurn = signers.find(({ address }) => isInTurn(snapshot, address))
    const { address, key } = expectDefined(inTurn, 'the signer in turn')
    const { block } = await miner.build(parent, {
      ...prepareCliqueFields(snapshot, parent, address, { vanity: miner.extraData() }),
      timestamp: parent.timestamp + BigInt(engine.period),
      beneficiary: address,
    })
    const { refusal } = await node.writer.importBlocks([createBlock(sealCliqueHeader(block.header, key), block).raw])
    if (refusal) throw new KeelsonError(refusal.code, refusal.message)
  }
}
