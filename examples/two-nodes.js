// Starts two nodes on loopback. One holds a generated chain, and the other syncs it over devp2p.
import { createNode } from 'keelson'
import { NewHead } from 'keelson/plugin'
import { ChainMaker } from 'keelson/testing'

const BLOCKS = 150
const TRANSACTIONS_PER_BLOCK = 2

console.log(`Making a Clique chain of ${BLOCKS} blocks and ${BLOCKS * TRANSACTIONS_PER_BLOCK} transactions...`)
const maker = new ChainMaker({ seed: 1, signers: 3 })
const blocks = maker.extend(BLOCKS, { transactions: TRANSACTIONS_PER_BLOCK })

const { genesis } = maker
const settings = { addr: '127.0.0.1', netrestrict: '127.0.0.0/8', nodiscover: true }
const importer = { name: 'importer', start: ({ node }) => node.writer.importBlocks(blocks.map(({ raw }) => raw)) }
const holder = await createNode({ genesis, settings, plugins: [importer] })
await holder.start()
console.log(`The first node is at block ${holder.chain.head().number}: ${holder.enode}`)

console.log('Starting an empty node, whose log follows.')
const joiner = await createNode({ genesis, settings: { ...settings, verbosity: 3 } })
await joiner.start()
const synced = new Promise((resolve) => {
  joiner.bus.on(NewHead, ({ number }) => {
    console.log(`The second node is at block ${number} of ${BLOCKS}`)
    if (number === BLOCKS) resolve()
  })
})
await joiner.request({ method: 'admin_addPeer', params: [holder.enode] })
await synced

console.log(`It has executed every block, and its head is 0x${joiner.chain.head().hash.toString('hex')}`)
await joiner.stop()
await holder.stop()
