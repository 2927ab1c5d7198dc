import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished } from 'vitest'
import { builtFile } from '../src/runtime/package-files.ts'
import { findProgram, testNeeding } from '../test/support/programs.ts'
import { Lab } from './support/lab.ts'
import { RunningNode } from './support/running-node.ts'

const IP = process.getuid?.() === 0 ? findProgram('ip') : undefined
const KEELSON = [process.execPath, fileURLToPath(builtFile('cli/main.js'))]
/** Set aside for documentation. These addresses exist only inside the test's namespaces, which have no way out. */
const SUBNET = '192.0.2.0/24'
const HOSTS = ['192.0.2.1', '192.0.2.2', '192.0.2.3']

const ip = (...args) => execFileSync(IP, args)

function addNamespace(label) {
  const name = `keelson-${process.pid}-${label}`
  ip('netns', 'add', name)
  onTestFinished(() => void ip('netns', 'delete', name))
  return name
}

/** A namespace for each host, wired to a bridge in one more. */
function buildLan() {
  const hub = addNamespace('hub')
  ip('-n', hub, 'link', 'add', 'name', 'lan', 'up', 'type', 'bridge')
  return HOSTS.map((address, index) => {
    const namespace = addNamespace(index)
    const port = `port${index}`
    ip('-n', hub, 'link', 'add', 'name', port, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', namespace)
    ip('-n', hub, 'link', 'set', 'dev', port, 'master', 'lan', 'up')
    ip('-n', namespace, 'address', 'add', `${address}/24`, 'dev', 'eth0')
    for (const device of ['lo', 'eth0']) ip('-n', namespace, 'link', 'set', 'dev', device, 'up')
    return { namespace, setLink: (state) => ip('-n', hub, 'link', 'set', 'dev', port, state) }
  })
}

testNeeding('root, and ip from iproute2', IP)(
  'a new network runs across namespaces, and recovers from a cut link',
  async () => {
    const lan = buildLan()
    const lab = new Lab()
    onTestFinished(() => lab.close())
    await lab
      .keelson(['network', 'new', 'net', '--hosts', HOSTS.join(), '--period', '2', '--netrestrict', SUBNET])
      .succeeded()

    const nodes = await Promise.all(
      lan.map(async ({ namespace }, index) => {
        const name = `signer-${index + 1}`
        const folder = join(lab.folder, 'net', name)
        const inFolder = ['netns', 'exec', namespace, 'env', '--chdir', folder, ...KEELSON, '--config', 'config.toml']
        await lab.run(name, IP, [...inFolder, 'init', 'genesis.json']).succeeded()
        return new RunningNode(lab.run(name, IP, inFolder), folder, join(folder, 'keelson.ipc')).ready()
      }),
    )
    const [ann, , cut] = nodes
    const height = async (node) => Number(await node.rpc('eth_blockNumber'))
    const until = (what, probe) => ann.program.until(what, probe)
    const havePeers = (...counts) =>
      until(`peer counts of ${counts}`, async () => {
        const found = await Promise.all(nodes.map(async (node) => Number(await node.rpc('net_peerCount'))))
        return found.join() === counts.join()
      })

    /** Waits for a new block that the node which gets cut off has sealed, and that all agree on. */
    async function allBuildTogether() {
      const [signer] = await cut.rpc('eth_accounts')
      const after = await height(ann)
      await until('a shared block by the third signer', async () => {
        const { number, hash } = await cut.rpc('eth_getBlockByNumber', 'latest', false)
        if (Number(number) <= after || (await cut.rpc('clique_getSigner', hash)) !== signer) return false
        const blocks = await Promise.all(nodes.map((node) => node.rpc('eth_getBlockByNumber', number, false)))
        return blocks.every((block) => block?.hash === hash)
      })
    }

    await havePeers(2, 2, 2)
    await allBuildTogether()

    lan[2].setLink('down')
    await havePeers(1, 1, 0)
    expect(await height(ann)).toBeGreaterThan((await height(cut)) + 5)

    lan[2].setLink('up')
    await havePeers(2, 2, 2)
    await allBuildTogether()
  },
)
