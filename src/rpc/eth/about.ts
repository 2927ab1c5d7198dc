// What the node says of its chain and of itself.

import { addressOfWord } from '../../evm/word.ts'
import { toHex, toQuantity } from '../../primitives/bytes.ts'
import { requestContract } from '../../primitives/chain-config.ts'
import { rulesAt } from '../../primitives/rules.ts'
import { forkSchedule } from '../../protocols/eth/fork-id.ts'
import { lazyModule } from '../../runtime/loading.ts'
import type { JsonObject } from '../json/values.ts'
import type { Backend, ChainSource, Retention } from './backend.ts'

const loadPrecompiles = lazyModule(() => import('../../evm/precompiles/index.ts'))
const loadSystemCalls = lazyModule(() => import('../../execution/system-calls.ts'))

/** EIP-7910: the rules in force from `time` on. */
async function forkJson({ config, genesis }: ChainSource, time: bigint | undefined): Promise<JsonObject | null> {
  if (time === undefined) return null
  const { precompilesAt } = await loadPrecompiles()
  const { SYSTEM_CONTRACTS: system } = await loadSystemCalls()
  const moment = { number: Number.MAX_SAFE_INTEGER, timestamp: time, difficulty: 0n }
  const rules = rulesAt(config, moment)
  const { blobs } = rules
  return {
    activationTime: time > genesis.timestamp ? Number(time) : 0,
    blobSchedule: blobs ? { ...blobs, baseFeeUpdateFraction: Number(blobs.baseFeeUpdateFraction) } : null,
    chainId: toQuantity(config.chainId),
    forkId: toHex(forkSchedule(config, genesis).idAt(moment).hash),
    precompiles: Object.fromEntries(
      [...precompilesAt(rules)].map(([word, { name }]) => [name, toHex(addressOfWord(word))]),
    ),
    systemContracts: {
      ...(rules.beaconRoot && { BEACON_ROOTS_ADDRESS: toHex(system.beaconRoots) }),
      ...(rules.blockHashHistory && { HISTORY_STORAGE_ADDRESS: toHex(system.blockHashes) }),
      ...(rules.requests && {
        CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS: toHex(requestContract(config, 'consolidationRequestContractAddress')),
        DEPOSIT_CONTRACT_ADDRESS: toHex(config.depositContractAddress),
        WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS: toHex(requestContract(config, 'withdrawalRequestContractAddress')),
      }),
    },
  }
}

function retentionJson({ oldestBlock, keptBlocks }: Retention): JsonObject {
  return {
    disabled: false,
    oldestBlock: toQuantity(oldestBlock),
    ...(keptBlocks !== undefined && { deleteStrategy: { type: 'window', retentionBlocks: toQuantity(keptBlocks) } }),
  }
}

export function addAboutMethods({ rpc, source }: Backend): void {
  rpc.add('eth_chainId', () => toQuantity(source.config.chainId))
  rpc.add('eth_config', async () => {
    const { timestamp } = source.head()
    const times = Object.values(source.config.forkTimes).filter((time) => time !== undefined)
    const ahead = times.filter((time) => time > timestamp)
    return {
      current: await forkJson(
        source,
        times.findLast((time) => time <= timestamp),
      ),
      next: await forkJson(source, ahead[0]),
      last: await forkJson(source, ahead.at(-1)),
    }
  })
  rpc.add('eth_capabilities', () => {
    const { number, hash } = source.head()
    const { blocks, transactions, state, proofs } = source.retention()
    const history = retentionJson(blocks)
    return {
      head: { number: toQuantity(number), hash: toHex(hash) },
      blocks: history,
      tx: retentionJson(transactions),
      receipts: history,
      logs: history,
      state: retentionJson(state),
      stateproofs: retentionJson(proofs),
    }
  })
}
