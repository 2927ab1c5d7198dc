// One devnet serves all these tests, in order.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { type Browser, chromium } from 'playwright-core'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { createNetwork } from '../../src/p2p/network.ts'
import { tcpTransport } from '../../src/p2p/tcp.ts'
import { generatePrivateKey } from '../../src/primitives/secp256k1.ts'
import { systemClock } from '../../src/runtime/clock.ts'
import { ChainMaker, recordingLog, Simulation, simulatedEnvironment } from '../../src/testing/index.ts'
import { callHttp, spawnDevnet } from '../support/devnet.ts'
import { findProgram, testNeeding } from '../support/programs.ts'

const BROWSER = process.env.KEELSON_CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome')
const OFFLINE = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-first-run',
  '--disable-quic',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]
const MEMBERS = ['signer-1', 'signer-2', 'signer-3', 'light', 'late-joiner']
const HTML_NAME = '<img src=x onerror="document.title=1"><b>Geth</b>'
const ODD_NAME = `${HTML_NAME}\x1b[31m\x07`
const browserTest = testNeeding('chromium on the path, or in KEELSON_CHROMIUM', BROWSER)

let devnet: ReturnType<typeof spawnDevnet>
let browser: Browser | undefined
let dashboard: string
let rpc: string
const call = (method, ...params) => callHttp(rpc, method, ...params)

beforeAll(async () => {
  devnet = spawnDevnet('--period', '1', '--verbosity', '4', '--http.api', 'eth,net,admin,clique')
  const addresses = await devnet.printed(/RPC +(\S+)\n.*\n +Dashboard +(\S+)\n/)
  rpc = addresses[1]
  dashboard = addresses[2]
})

afterAll(async () => {
  await browser?.close()
  await devnet.stop()
})

async function openPage(url = dashboard, options = {}) {
  browser ??= await chromium.launch({ executablePath: BROWSER, args: OFFLINE })
  const page = await browser.newPage({ viewport: { width: 1240, height: 900 }, ...options })
  onTestFinished(() => page.close())
  page.setDefaultTimeout(100_000)
  const seen = { errors: [], requests: [] }
  page.on('pageerror', (error) => seen.errors.push(error.message))
  page.on('console', (message) => message.type() === 'error' && seen.errors.push(message.text()))
  page.on('request', (request) => seen.requests.push(`${request.method()} ${new URL(request.url()).origin}`))
  await page.goto(url)
  return { page, seen }
}

async function photograph(page, name) {
  const folder = process.env.KEELSON_SCREENSHOTS
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage: true })
}

/** A peer that answers the eth handshake with the node's own status, and then keeps quiet. */
async function connectPeerNamed(name) {
  const env = { ...simulatedEnvironment(), clock: systemClock }
  const staticPeers = [(await call('admin_nodeInfo')).enode]
  const options = { privateKey: generatePrivateKey(env.random), name, staticPeers, netrestrict: ['127.0.0.0/8'] }
  const network = createNetwork({ ...options, transport: tcpTransport(env) }, env)
  network.register({
    name: 'eth',
    versions: () => [{ version: 68, messageCount: 17 }],
    async open(channel) {
      await channel.send(0, (await channel.receive()).payload)
      return { message() {} }
    },
  })
  onTestFinished(() => network.stop())
  await network.start()
}

test('a printed account can pay through the printed address', async () => {
  const [, from] = await devnet.printed(/^ {2}(0x\w{40}) {2}0x\w{64}$/m)
  const to = `0x${'42'.repeat(20)}`
  const hash = await call('eth_sendTransaction', { from, to, value: '0x7' })
  const receipt = await devnet.until(() => call('eth_getTransactionReceipt', hash))
  expect(receipt.status).toBe('0x1')
  expect(await call('clique_getSigners')).toHaveLength(3)
})

test('the light client and the late joiner follow the head, the joiner from state ranges', async () => {
  const [, accounts, slots] = await devnet.printed(/Caught up +node=late-joiner head=\d+ accounts=(\d+) slots=(\d+)/)
  expect(Number(accounts)).toBeGreaterThan(14)
  expect(Number(slots)).toBeGreaterThan(0)
  const members = await Promise.all(MEMBERS.map(devnet.member))
  const number = `0x${(Number(await call('eth_blockNumber')) + 2).toString(16)}`
  await devnet.until(async () => {
    const heads = await Promise.all(members.map((member) => member.call('eth_blockNumber')))
    if (heads.some((head) => Number(head) < Number(number))) return false
    const blocks = await Promise.all(members.map((member) => member.call('eth_getHeaderByNumber', number)))
    return blocks.every((block) => block?.hash === blocks[0].hash)
  })
  const [light, joiner] = members.slice(3)
  for (const member of [light, joiner])
    expect(await member.call('eth_getBalance', `0x${'42'.repeat(20)}`, 'latest')).toBe('0x7')
  // It never executed the blocks before its pivot.
  await expect(joiner.call('eth_getBalance', `0x${'42'.repeat(20)}`, '0x1')).rejects.toThrow()
})

test('there is background traffic', async () => {
  const mine = (await call('eth_accounts')).map((account) => account.toLowerCase())
  await devnet.until(async () => {
    const { transactions } = await call('eth_getBlockByNumber', 'latest', true)
    return transactions.some(({ from }) => !mine.includes(from))
  })
})

browserTest('the dashboard draws the network live, from its own files alone', async () => {
  const { page, seen } = await openPage()
  await page.locator('#graph .member').nth(4).waitFor()
  expect(await page.locator('#graph .name').allTextContents()).toEqual(MEMBERS)
  await page.locator('#graph .hop').nth(1).waitFor({ state: 'attached' })
  await page.locator('#propagation .dot').nth(15).waitFor()
  await page.locator('#peers td', { hasText: /B\/s$/ }).first().waitFor()
  await page
    .locator('#peers td', { hasText: /\d m?s$/ })
    .first()
    .waitFor()
  expect(await page.locator('#peers').textContent()).toMatch(/signer-2Keelson\/v.*eth\/68/)
  expect(await page.locator('#sync').textContent()).toMatch(/late-joiner (downloaded \d+ accounts|is syncing)/)
  expect(await page.locator('#plugins .good').allTextContents()).toContain('txpool')
  expect(await page.locator('#blocks tbody tr').count()).toBe(8)

  const head = async () => Number(await page.locator('.figure strong').first().textContent())
  const before = await head()
  await devnet.until(async () => (await head()) > before)
  await photograph(page, 'light')

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor)
  const light = await background()
  await page.emulateMedia({ colorScheme: 'dark' })
  expect(await background()).not.toBe(light)
  await photograph(page, 'dark')

  await page.setViewportSize({ width: 360, height: 740 })
  await page.waitForFunction(() => document.documentElement.scrollWidth <= 360)
  await photograph(page, 'narrow')
  expect(seen.errors).toEqual([])
  expect(new Set(seen.requests)).toEqual(new Set([`GET ${dashboard}`]))
})

browserTest("a node's own page shows each queue of its sync, and says when the node is gone", async () => {
  // On a simulated clock, the sync stands still in the middle for as long as the page needs.
  const maker = new ChainMaker()
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  const holder = await simulation.addNode()
  await holder.importBlocks(maker.extend(80, { transactions: 1 }))
  const lines = []
  const node = await simulation.addNode({
    settings: { dashboard: true, 'dashboard.port': 0 },
    log: recordingLog(lines),
  })
  await simulation.connect(node, holder)
  await simulation.clock.until(() => node.parts.sync.progress()?.queues.some(({ done }) => done > 0))

  const { page } = await openPage(lines.find(({ message }) => message === 'Dashboard started').fields.url)
  await page.locator('#status', { hasText: 'Syncing' }).waitFor()
  const { queues } = node.parts.sync.progress()
  expect(await page.locator('#sync tbody tr').allTextContents()).toEqual(
    queues.map(({ name, waiting, inFlight, done }) => `${name}${waiting}${inFlight}${done}`),
  )
  expect(await page.locator('#graph').isVisible()).toBe(false)
  const idle = queues.findIndex(({ waiting, inFlight, done }) => waiting + inFlight + done === 0)
  expect(await page.locator('#sync tbody progress').nth(idle).getAttribute('value')).toBe('0')
  await photograph(page, 'syncing')
  await simulation.clock.until(() => node.chain.head().number === 80 && !node.parts.sync.progress())
  await simulation.clock.advance(180_000)
  await page.locator('#status', { hasText: 'No block for' }).waitFor()
  await node.stop()
  await page.locator('#status', { hasText: 'not answering' }).waitFor()
})

browserTest('a peer named in HTML and escapes is plain text on the page', async () => {
  await connectPeerNamed(ODD_NAME)
  const { page, seen } = await openPage()
  const name = page.locator('#peers td.client', { hasText: 'onerror' })
  expect(await name.textContent()).toBe(`${HTML_NAME}\\u001b[31m\\u0007`)
  expect(await page.locator('img, b').count()).toBe(0)
  expect(seen.errors).toEqual([])
})

test('and in the log', async () => {
  await connectPeerNamed(`logged ${ODD_NAME}`)
  const [line] = await devnet.printed(/logged <img.*\n/)
  expect(line).toContain('<b>Geth</b>\\u001b[31m\\u0007')
  for (const control of ['\x1b', '\x07']) expect(devnet.output).not.toContain(control)
})

test('the dashboard is read-only', async () => {
  expect((await fetch(`${dashboard}/api/view`, { method: 'POST' })).status).toBe(405)
  expect((await fetch(`${dashboard}/package.json`)).status).toBe(404)
})

test('it goes on without a signer that is killed', async () => {
  process.kill((await devnet.member('signer-3')).pid, 'SIGKILL')
  await devnet.printed(/signer-3 stopped: killed by SIGKILL/)
  const before = Number(await call('eth_blockNumber'))
  await devnet.until(async () => Number(await call('eth_blockNumber')) > before + 1)
})

test('Ctrl-C stops every node and removes the data', async () => {
  const members = await Promise.all(MEMBERS.map(devnet.member))
  const datadir = await call('admin_datadir')
  expect(existsSync(datadir)).toBe(true)
  expect(await devnet.stop()).toBe(0)
  for (const { pid } of members) expect(() => process.kill(pid, 0)).toThrow('ESRCH')
  expect(existsSync(datadir)).toBe(false)
})
