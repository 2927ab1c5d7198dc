import { execFile } from 'node:child_process'
import { resolve } from 'node:path'
import { promisify } from 'node:util'
import { SignJWT } from 'jose'
import { expect, test } from 'vitest'
import { toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { ChainMaker } from '../../src/testing/index.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

/** Runs Node in a process that may have 512 files open. */
async function withFewFiles(...args) {
  const command = ['-c', 'ulimit -n 512; exec "$@"', 'sh', process.execPath, ...args]
  return (await promisify(execFile)('sh', command, { timeout: 100_000, killSignal: 'SIGKILL' })).stdout
}

test.skipIf(process.platform === 'win32').each([true, false])(
  'a moment with no free descriptors leaves nothing broken (threads: %s)',
  async (threads) => {
    const maker = new ChainMaker({ engine: 'beacon' })
    const secret = Buffer.alloc(32, 1)
    const order = {
      threads,
      datadir: temporaryFolder(),
      genesis: temporaryFile(JSON.stringify(genesisToJson(maker.genesis))),
      secretFile: temporaryFile(secret.toString('hex')),
      token: await new SignJWT().setProtectedHeader({ alg: 'HS256' }).setIssuedAt().sign(secret),
      raw: toHex(maker.extend(1, { transactions: 1 })[0].transactions[0].raw),
      typedData: { types: { EIP712Domain: [], A: [] }, primaryType: 'A', domain: { chainId: 1337 }, message: {} },
    }
    const script = resolve('test/faults/fixtures/no-descriptors.js')
    const { during, after, pool } = JSON.parse(await withFewFiles(script, JSON.stringify(order)))
    expect(during.call).toMatch(/^failed/)
    expect({ ...after, pending: pool.pending }).toMatchObject({
      call: '0x01',
      pending: '0x1',
      config: 3,
      // It has hashed the data, and lacks only the key.
      typedData: expect.stringContaining('account'),
      webSocket: 101,
      engine: 200,
    })
  },
)

test.skipIf(process.platform === 'win32')(
  'P256VERIFY throws if it cannot load its library, and gives no verdict',
  async () => {
    const script = `import { openSync } from 'node:fs'
    const { p256Verify } = await import('./dist/evm/precompiles/p256.js')
    const input = Buffer.alloc(160, 1)
    const { stdout } = process
    try { for (;;) openSync('/dev/null') } catch {}
    try { p256Verify.run(input) } catch ({ code }) { stdout.write(code) }`
    expect(await withFewFiles('--input-type=module', '-e', script)).toBe('NO_FREE_FILES')
  },
)
