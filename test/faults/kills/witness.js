// A plugin for the node that is to be killed. It prints what the node announces, with writes that no kill can hold back.
import { writeSync } from 'node:fs'

const tell = (event, ...hashes) => writeSync(1, `${event} ${hashes.map((hash) => hash.toString('hex')).join(' ')}\n`)

export default {
  name: 'witness',
  flags: { 'witness.genesis': { type: 'path', description: 'The genesis file' } },
  configure: ({ settings, useGenesis }) => useGenesis(settings['witness.genesis']),
  start({ node, bus, chain, rpc }) {
    rpc.add('witness_import', async (blocks) => {
      const { refusal } = await node.writer.importBlocks(blocks.map((hex) => Buffer.from(hex.slice(2), 'hex')))
      if (refusal) throw new Error(refusal.message)
      return null
    })
    node.writer.imports.subscribe(({ hash }) => tell('imported', hash))
    node.writer.updates.subscribe(({ head }) => tell('imported', head.hash))
    bus.on(
      { event: 'gossip.block' },
      ({ via, hash }) => via === 'sealed' && tell('sealed', hash, chain.header(hash).parentHash),
    )
  },
}
