import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'info',
  description: "The admin, net, web3 and rpc families: the node's identity, peers and plugins",
  required: true,
  start: async (context) => (await import('./methods.ts')).addInfoMethods(context),
})
