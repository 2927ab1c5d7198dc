// One data directory, over all the lives of the node that runs on it, and what that node has promised.
import { cpSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect } from 'vitest'
import { openChain } from '../../../src/chain/open.ts'
import { verifyDatabase } from '../../../src/chain/stored/verify.ts'
import { openChannel } from '../../../src/plugins/console/channel.ts'
import { toHex } from '../../../src/primitives/bytes.ts'
import { genesisToJson } from '../../../src/primitives/genesis-json.ts'
import { writeFileAtomically } from '../../../src/runtime/atomic-file.ts'
import { eventually, simulatedEnvironment } from '../../../src/testing/index.ts'
import { LOOPBACK_FLAGS, spawnKeelson } from '../../support/node.ts'
import { temporaryFolder } from '../../support/temporary.ts'
import { transfer } from '../../support/transactions.ts'
import { chainFolderIn, formatOf } from '../formats/archives.ts'
import { USER } from './chains.ts'

export class Victim {
  folder = temporaryFolder()
  datadir = join(this.folder, 'data')
  genesisFile = join(this.folder, 'genesis.json')
  trapFile = join(this.folder, 'trap.json')
  /** How many heads an isolated plugin read. They are among the blocks too. */
  reads = 0
  /** The hashes of the blocks that it said it had, and of the transactions that it accepted. */
  blocks = new Set()
  transactions = []
  /** The block that it sent out on each parent. */
  sealed = new Map()
  doubleSeals = []

  constructor(genesis) {
    if (genesis) writeFileSync(this.genesisFile, JSON.stringify(genesisToJson(genesis)))
  }

  run(flags) {
    rmSync(this.trapFile, { force: true })
    const trap = { NODE_OPTIONS: `--require "${resolve('test/faults/kills/trap.cjs')}"`, KILL_TRAP: this.trapFile }
    return spawnKeelson(['--datadir', this.datadir, '--log.format', 'logfmt', ...flags], {
      env: { ...process.env, ...trap },
    })
  }

  setTrap(trap) {
    writeFileAtomically(this.trapFile, [JSON.stringify(trap)])
  }

  runNode(flags) {
    const witness = ['--plugin', resolve('test/faults/kills/witness.js'), '--witness.genesis', this.genesisFile]
    return this.run([...LOOPBACK_FLAGS, '--authrpc.port', '0', ...witness, ...flags])
  }

  /** With an isolated plugin beside it. */
  runWatchedNode(flags) {
    return { ...this.runNode(['--plugin', resolve('test/faults/kills/onlooker.js'), ...flags]), isWatched: true }
  }

  /** Waits for the node to be up, and sees that it has every transaction that it accepted before any peer can help. */
  async greet(life) {
    await life.logged(/Listening for peers/)
    if (life.isWatched) await eventually(() => /^read /m.test(life.output.stdout))
    const channel = await openChannel(join(this.datadir, 'keelson.ipc'))
    let id = 0
    async function call(method, ...params) {
      const { result, error } = await channel({ jsonrpc: '2.0', id: ++id, method, params })
      if (error) throw new Error(`${method}: ${error.message}`)
      return result
    }
    // With no peers, a light client can only list its pool.
    const pooled = JSON.stringify(await call('txpool_content'))
    for (const hash of this.transactions.filter((hash) => !pooled.includes(hash))) {
      expect(await call('eth_getTransactionByHash', hash), hash).not.toBeNull()
    }
    return call
  }

  /** One whose answer a kill cut off may be there already. */
  async submit(call) {
    const { raw, hash } = transfer(USER, this.transactions.length)
    await call('eth_sendRawTransaction', toHex(raw)).catch((error) => {
      if (!/already known|nonce too low/.test(error.message)) throw error
    })
    this.transactions.push(toHex(hash))
  }

  noteSealed(hash, parentHash) {
    this.blocks.add(hash)
    if ((this.sealed.get(parentHash) ?? hash) !== hash) this.doubleSeals.push(parentHash)
    this.sealed.set(parentHash, hash)
  }

  noteOutput({ stdout, stderr }) {
    expect(stderr).not.toMatch(/lvl=error|Fatal/)
    for (const [, event, hash, parentHash] of stdout.matchAll(/^(\w+) (\w{64}) ?(\w{64})?\n/gm)) {
      if (event === 'sealed') this.noteSealed(hash, parentHash)
      else this.blocks.add(hash)
      if (event === 'read') this.reads++
    }
  }

  /** Works on a copy, so that the next start finds the directory just as the kill left it. */
  async inspect() {
    const copy = join(this.folder, 'copy')
    cpSync(this.datadir, copy, { recursive: true, filter: (path) => !statSync(path).isSocket() })
    const [path, format] = [chainFolderIn(copy), await formatOf(copy)]
    const { reader: chain, jobs, close } = await openChain({ path, threads: false }, simulatedEnvironment())
    const wasFlushPlanned = chain.recent.pendingFlush !== undefined
    // All that `db verify` does, for a tenth of the cost of a process.
    await jobs.run(verifyDatabase)
    const lost = [...this.blocks].filter((hash) => !chain.header(Buffer.from(hash, 'hex')))
    const found = {
      head: chain.head(),
      historyHead: chain.historyHead(),
      oldestState: chain.oldestState(),
      format,
      wasFlushPlanned,
    }
    await close()
    rmSync(copy, { recursive: true })
    expect({ lost, doubleSeals: this.doubleSeals }).toEqual({ lost: [], doubleSeals: [] })
    return found
  }
}
