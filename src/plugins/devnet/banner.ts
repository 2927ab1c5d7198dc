import { toHex } from '../../plugin/index.ts'
import { toChecksumAddress } from '../../primitives/checksum-address.ts'
import { DEV_CHAIN_ID, DEV_ETHER_EACH, DEV_MNEMONIC, devKeys } from '../dev/accounts.ts'
import type { Shape } from './genesis.ts'
import { accountOf } from './keys.ts'
import type { Started } from './messages.ts'

const SHOWN_ACCOUNTS = 3

/** What a user needs to start working. `keptIn` is undefined for a temporary devnet. */
export function banner({ nodes, period }: Shape, front: Started, keptIn: string | undefined): string {
  const accounts = devKeys().map(accountOf)
  const facts = {
    RPC: front.http,
    WebSocket: front.ws,
    Dashboard: front.dashboard,
    'Chain ID': String(DEV_CHAIN_ID),
    Data: keptIn ?? 'temporary; --datadir keeps it',
  }
  const lines = [
    `Keelson devnet: ${nodes} ${nodes === 1 ? 'node' : 'nodes'}, a block every ${period} s. Ctrl-C stops it.`,
    '',
    ...Object.entries(facts).flatMap(([name, value]) => (value ? [`  ${name.padEnd(11)}${value}`] : [])),
    '',
    `Funded accounts, with ${DEV_ETHER_EACH.toLocaleString('en')} ether each. Everyone knows these keys:`,
    '',
    ...accounts.slice(0, SHOWN_ACCOUNTS).map(({ address, key }) => `  ${toChecksumAddress(address)}  ${toHex(key)}`),
    `  and ${accounts.length - SHOWN_ACCOUNTS} more from "${DEV_MNEMONIC}"`,
  ]
  return `\n${lines.join('\n')}\n\n`
}
