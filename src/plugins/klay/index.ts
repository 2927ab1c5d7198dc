import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'klay',
  description: 'The klay and kaia families of JSON-RPC, on a chain with account keys',
  async start({ chain, rpc }) {
    if (chain.config.forkBlocks.accountKey === undefined) return
    const { addKlayMethods } = await import('../../rpc/klay/methods.ts')
    addKlayMethods(rpc)
  },
})
