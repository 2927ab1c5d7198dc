import { definePlugin } from '../../plugin/plugin.ts'
import { KeelsonError } from '../../runtime/errors.ts'

export default definePlugin({
  name: 'chain-files',
  description: 'The init, import and export commands',
  commands: [
    {
      name: 'init',
      usage: 'GENESIS.json',
      description: 'Start a data directory from a genesis file, or schedule its later forks',
      async run({ args: [genesis], openChain, paths, log }) {
        const { reader } = await openChain({ genesis })
        const { genesis: first, config } = reader
        log.info('Wrote the genesis', { hash: first.hash, chainId: config.chainId, datadir: paths.root })
      },
    },
    {
      name: 'import',
      usage: '[FILE...]',
      description: 'Verify and execute RLP (plain or .gz) or era1 blocks, skipping known ones',
      flags: {
        from: { type: 'path', placeholder: 'DATADIR', description: 'Sync from this data directory, in place of files' },
      },
      async run(context) {
        const { from } = context.settings as { from?: string }
        if (!from === (context.args.length === 0)) {
          throw new KeelsonError('BAD_USAGE', 'usage: keelson import FILE..., or keelson import --from DATADIR')
        }
        if (from) await context.syncFromDatadir(from)
        else await (await import('./import.ts')).importFiles(context)
      },
    },
    {
      name: 'export',
      usage: 'FILE [FIRST LAST]',
      description: 'Write blocks as geth does: .gz compresses, and a range is appended',
      run: async (context) => (await import('./export.ts')).exportFile(context),
    },
  ],
})
