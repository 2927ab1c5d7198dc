import { type BlockHeader, cliqueSigner, createBlockFromRLP } from '@ethereumjs/block'
import { createCommonFromGethGenesis } from '@ethereumjs/common'
import { Account, Address } from '@ethereumjs/util'
import { createVM, runBlock } from '@ethereumjs/vm'
import { asBytes, type Bytes, padLeft } from '../src/primitives/bytes.ts'
import type { Genesis } from '../src/primitives/genesis.ts'
import { genesisToJson } from '../src/primitives/genesis-json.ts'
import { keccak256 } from '../src/primitives/keccak.ts'
import { recoverPublicKey } from '../src/primitives/secp256k1.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { seconds } from './benchmark.ts'

/** EthereumJS expects `slice` to copy, which a `Buffer`'s does not. */
const plain = (bytes: Bytes): Uint8Array => new Uint8Array(bytes)

function ecrecover(hash: Uint8Array, v: bigint, r: Uint8Array, s: Uint8Array, chainId?: bigint): Uint8Array {
  const yParity = v <= 1n ? v : v - (chainId === undefined ? 27n : 35n + 2n * chainId)
  const signature = Buffer.concat([padLeft(asBytes(r), 32), padLeft(asBytes(s), 32), Buffer.of(Number(yParity))])
  return plain(expectDefined(recoverPublicKey(asBytes(hash), signature), 'the signer'))
}

/**
 * Runs blocks from number 1 on in `@ethereumjs/vm`, checking their roots, and gives its Mgas/s from block `firstTimed`.
 * It has every advantage: state in memory, no start-up, and Keelson's own fast Keccak and signature recovery.
 */
export async function ethereumJsRate(genesis: Genesis, blocks: readonly Bytes[], firstTimed: number): Promise<number> {
  const json = genesisToJson(genesis) as unknown as Parameters<typeof createCommonFromGethGenesis>[0]
  const customCrypto = { keccak256: (data: Uint8Array) => plain(keccak256(data)), ecrecover }
  const common = createCommonFromGethGenesis(json, { chain: 'benchmark', customCrypto })
  const vm = await createVM({ common, evmOpts: { cliqueSigner: (header) => cliqueSigner(header as BlockHeader) } })
  for (const { address, nonce, balance, code, storage } of genesis.alloc) {
    await vm.stateManager.putAccount(new Address(address), new Account(nonce, balance))
    if (code.length > 0) await vm.stateManager.putCode(new Address(address), code)
    for (const { slot, value } of storage) await vm.stateManager.putStorage(new Address(address), slot, value)
  }
  let gas = 0
  let elapsed = 0
  for (const [index, raw] of blocks.entries()) {
    const taken = await seconds(async () => {
      const block = createBlockFromRLP(plain(raw), { common, setHardfork: true })
      const { gasUsed } = await runBlock(vm, { block, setHardfork: true, skipHeaderValidation: true })
      if (index + 1 >= firstTimed) gas += Number(gasUsed)
    })
    if (index + 1 >= firstTimed) elapsed += taken
  }
  return gas / 1e6 / elapsed
}
