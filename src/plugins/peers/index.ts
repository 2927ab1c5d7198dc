import { definePlugin } from '../../plugin/plugin.ts'
import { flags } from './flags.ts'

export default definePlugin({
  name: 'peers',
  description: 'Static and trusted peers, and the admin methods that list and manage peers',
  required: true,
  flags,
  async start(context) {
    const [{ addListedPeers }, { addPeerMethods }] = await Promise.all([import('./lists.ts'), import('./methods.ts')])
    addListedPeers(context)
    addPeerMethods(context)
  },
})
