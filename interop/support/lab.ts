import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { builtFile } from '../../src/runtime/package-files.ts'
import { findPeer, type GethVersion } from './peers.ts'
import { Program } from './process.ts'
import { RunningNode } from './running-node.ts'

export interface NodeSpec {
  /** A genesis file. The network ID is its chain ID. */
  readonly genesis: string
  /** A file of blocks to import before starting. */
  readonly blocks?: string | undefined
  /** That of a stopped node, to start it again. */
  readonly datadir?: string | undefined
  /** Turns discovery on, with these bootnodes and no others. Leave it empty only for Keelson and geth 1.17. */
  readonly bootnodes?: readonly string[] | undefined
  /** It syncs in full mode unless these give another. */
  readonly flags?: readonly string[] | undefined
}

/** What keeps a node of either kind away from every other machine. */
const ISOLATION = ['--nat', 'none', '--netrestrict', '127.0.0.0/8']
/** geth has no flag for the address of its peer port, and 1.11 prefers the file's bootnodes to the flag's. */
const gethConfig = (bootnodes: readonly string[] = []): string =>
  `[Node.P2P]\nListenAddr = "127.0.0.1:0"\nBootstrapNodes = ${JSON.stringify(bootnodes)}\nBootstrapNodesV5 = []\n`
const MODERN_GETH = ['--pcscdpath', '', '--discovery.dns', '', '--authrpc.addr', '127.0.0.1', '--authrpc.port', '0']
/** No hardware wallets, no DNS lists and no fixed ports. */
const GETH_FLAGS: Record<GethVersion, readonly string[]> = {
  '1.8.27': ['--nousb'],
  '1.9.7': ['--nousb', '--pcscdpath', ''],
  '1.11.6': MODERN_GETH,
  '1.17.5': MODERN_GETH,
}
const GETH_CACHE = ['--cache', '256']

/**
 * A temporary folder and the processes started in it, all on loopback. `close` ends and removes them.
 * @example
 * const geth = await lab.startGeth('1.9.7', { genesis, blocks })
 * const keelson = await lab.startKeelson({ genesis })
 * await keelson.connectTo(geth)
 * await keelson.reaches(await geth.head())
 */
export class Lab {
  readonly folder = mkdtempSync(join(tmpdir(), 'keelson-'))
  private readonly programs: Program[] = []
  private datadirs = 0

  /** Writes a file in the folder, and gives its path. */
  write(name: string, content: string | Uint8Array): string {
    const path = join(this.folder, name)
    writeFileSync(path, content)
    return path
  }

  run(name: string, command: string, args: readonly string[]): Program {
    const program = new Program(name, command, args, this.folder)
    this.programs.push(program)
    return program
  }

  /** Adds no flags: start nodes with `startGeth`. */
  geth(version: GethVersion, args: readonly string[]): Program {
    const binary = findPeer(`geth-v${version}`)
    if (!binary) throw new Error(`geth-v${version} is not in KEELSON_PEERS`)
    return this.run(`geth ${version}`, binary, args)
  }

  /** Adds no flags: start nodes with `startKeelson`. `main` is the entry point of another build. */
  keelson(args: readonly string[], main = fileURLToPath(builtFile('cli/main.js'))): Program {
    return this.run('keelson', process.execPath, [main, ...args])
  }

  async startGeth(version: GethVersion, spec: NodeSpec): Promise<RunningNode> {
    const { chainId } = JSON.parse(readFileSync(spec.genesis, 'utf8')).config
    const own = [
      '--config',
      this.write(`geth-${this.datadirs}.toml`, gethConfig(spec.bootnodes)),
      '--networkid',
      String(chainId),
    ]
    return this.start((args) => this.geth(version, [...GETH_FLAGS[version], ...GETH_CACHE, ...args]), own, spec)
  }

  startKeelson(spec: NodeSpec, main?: string): Promise<RunningNode> {
    return this.start((args) => this.keelson(args, main), ['--addr', '127.0.0.1', '--port', '0'], spec)
  }

  async close(): Promise<void> {
    await Promise.all(this.programs.map((program) => program.stop('SIGKILL')))
    rmSync(this.folder, { recursive: true, force: true })
  }

  private async start(launch: (args: readonly string[]) => Program, own: readonly string[], spec: NodeSpec) {
    const { genesis, blocks, datadir = join(this.folder, String(this.datadirs++)), flags = [] } = spec
    mkdirSync(datadir, { recursive: true })
    if (!spec.datadir) await launch(['--datadir', datadir, 'init', genesis]).succeeded()
    if (blocks) await launch(['--datadir', datadir, 'import', blocks]).succeeded()
    const ipcPath = join(datadir, 'rpc.ipc')
    const mode = flags.includes('--syncmode') ? [] : ['--syncmode', 'full']
    const discovery = spec.bootnodes ? ['--bootnodes', spec.bootnodes.join()] : ['--nodiscover']
    const program = launch([
      '--datadir',
      datadir,
      '--ipcpath',
      ipcPath,
      ...ISOLATION,
      ...discovery,
      ...own,
      ...mode,
      ...flags,
    ])
    return new RunningNode(program, datadir, ipcPath).ready()
  }
}
