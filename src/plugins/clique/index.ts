import { definePlugin } from '../../plugin/plugin.ts'
import { KeelsonError } from '../../runtime/errors.ts'

export default definePlugin({
  name: 'clique',
  description: 'Sealing and voting on Clique chains',
  required: true,
  flags: { mine: { type: 'boolean', description: 'Seal Clique blocks with an unlocked account' } },
  startWhen: { plugins: ['miner'] },
  async start(context) {
    const { settings, chain, rpc, log } = context
    const { engine, terminalTotalDifficulty } = chain.config
    if (engine.kind === 'clique') return (await import('./start.ts')).startClique(context, engine, settings.mine)
    rpc.add('eth_mining', () => false)
    if (!settings.mine || settings.dev) return
    if (terminalTotalDifficulty === undefined) {
      throw new KeelsonError('BAD_SETTING', '--mine seals Clique blocks, and this chain uses Ethash: remove it')
    }
    log.warn('Ignoring --mine: after the merge, a consensus client asks for blocks')
  },
})
