// Other programs that hold what the node needs. A second process on its directory is in test/node/recovery.test.ts.
import { expect, test } from 'vitest'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { nodeForTest } from '../support/node.ts'
import { takenPort } from '../support/programs.ts'
import { temporaryFolder } from '../support/temporary.ts'

const maker = new ChainMaker({ engine: 'beacon' })

test.each(['port', 'http.port', 'ws.port', 'authrpc.port', 'metrics.port', 'dashboard.port'])(
  'a taken --%s stops the start, is named, and leaves the directory free',
  async (flag) => {
    const options = { maker, datadir: temporaryFolder() }
    const port = await takenPort()
    const server = flag.split('.')[0]
    const enabled = ['port', 'authrpc'].includes(server) ? {} : { [server]: true }
    const starting = nodeForTest({ ...options, settings: { ...enabled, [flag]: port } })
    await expect(starting).rejects.toThrow(new RegExp(`${port}.* in use.*--${flag}`))
    const node = await nodeForTest({ ...options, settings: { ...enabled, [flag]: 0 } })
    expect(await node.call('eth_blockNumber')).toBe('0x0')
  },
)
