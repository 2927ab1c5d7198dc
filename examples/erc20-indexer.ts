import {
  definePlugin,
  type FollowedBlock,
  keccak256,
  RpcCode,
  RpcError,
  toBigInt,
  toHex,
  toQuantity,
} from 'keelson/plugin'

const TRANSFER = keccak256(Buffer.from('Transfer(address,address,uint256)'))

interface Totals {
  transfers: bigint
  volume: bigint
}

export default definePlugin({
  name: 'erc20-indexer',
  isolated: true,
  start({ follow, rpc, store }) {
    const totalsOf = (token: string) => store.get<Totals>(token) ?? { transfers: 0n, volume: 0n }

    function count(block: FollowedBlock, sign: bigint) {
      for (const { address, topics, data } of block.receipts.flatMap((receipt) => receipt.logs)) {
        // ERC-721 has the same event, with a fourth topic in place of the data.
        if (topics.length !== 3 || !topics[0]?.equals(TRANSFER) || data.length !== 32) continue
        const { transfers, volume } = totalsOf(toHex(address))
        store.set(toHex(address), { transfers: transfers + sign, volume: volume + sign * toBigInt(data) })
      }
    }

    follow({
      commit({ reverted, applied }) {
        for (const block of reverted) count(block, -1n)
        for (const block of applied) count(block, 1n)
      },
    })

    rpc.add('erc20_totals', ([token]) => {
      if (typeof token !== 'string' || !/^0x[0-9a-f]{40}$/i.test(token)) {
        throw new RpcError(RpcCode.invalidParams, 'invalid argument 0: expected the address of a token')
      }
      const { transfers, volume } = totalsOf(token.toLowerCase())
      return { transfers: toQuantity(transfers), volume: toQuantity(volume) }
    })
  },
})
