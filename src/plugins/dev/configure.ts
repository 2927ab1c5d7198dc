import { freshGenesis, fundedAccount } from '../../builder/fresh-genesis.ts'
import type { Setup } from '../../plugin/index.ts'
import { addressOf, publicKeyOf } from '../../primitives/secp256k1.ts'
import { DEV_CHAIN_ID, DEV_FUNDS, devKeys } from './accounts.ts'
import type { devFlags } from './flags.ts'

export function configureDev(setup: Setup<typeof devFlags>): void {
  setup.setDefaults({ nodiscover: true, maxpeers: 0, addr: '127.0.0.1', port: 0 })
  setup.useTemporaryDatadir()
  // The same every time, so that a data directory can be opened again.
  setup.useGenesis(
    freshGenesis({
      chainId: DEV_CHAIN_ID,
      engine: { kind: 'beacon' },
      timestamp: 0n,
      gasLimit: setup.settings['dev.gaslimit'],
      alloc: devKeys().map((key) => fundedAccount(addressOf(publicKeyOf(key)), DEV_FUNDS)),
    }),
  )
}
