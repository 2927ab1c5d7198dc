import { get } from 'node:http'
import { expect, test } from 'vitest'
import { ChainMaker, eventually } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'

async function monitoredNode(maker, settings = {}) {
  const node = await nodeForTest({
    maker,
    settings: { metrics: true, 'metrics.port': 0, syncmode: 'full', ...settings },
  })
  const { url } = node.lines.find(({ message }) => message === 'Metrics server started').fields
  const ask = async (path) => {
    const response = await fetch(new URL(path, url))
    return { status: response.status, ...(await response.json()) }
  }
  return Object.assign(node, { url, ask })
}

test('a node is ready once it has a peer and a recent head, and its work shows in the metrics', async () => {
  const maker = new ChainMaker({ timestamp: BigInt(Math.floor(Date.now() / 1000) - 7200) })
  const holder = await nodeForTest({ maker })
  maker.extend(9, { transactions: 1 })
  maker.extend(1, { choose: () => ({ timestamp: BigInt(Math.floor(Date.now() / 1000)) }) })
  await holder.importBlocks(Array.from({ length: 10 }, (_, index) => maker.reader.block(index + 1)))
  const node = await monitoredNode(maker, { 'ready.maxage': '1h' })
  expect(await node.ask('/health')).toEqual({ status: 200, healthy: true, head: 0 })
  expect(await node.ask('/ready')).toMatchObject({
    status: 503,
    reasons: ['it has 0 peers, and needs 1', expect.stringMatching(/^its head is 2h\dm old$/)],
  })

  await node.call('admin_addPeer', holder.enode)
  await eventually(async () => (await node.ask('/ready')).status === 200)
  expect(await node.ask('/ready')).toEqual({ status: 200, ready: true, head: 10, reasons: [] })

  const scrape = async () => (await fetch(node.url)).text()
  await eventually(async () => /^keelson_event_loop_delay_seconds_count [1-9]/m.test(await scrape()))
  const text = await scrape()
  for (const sample of [
    /^keelson_import_blocks_total 10$/m,
    /^keelson_ready 1$/m,
    /^keelson_peers 1$/m,
    /^keelson_sync_requests_total\{.*\} [1-9]/m,
    /^keelson_rpc_call_seconds_count\{.*admin_addPeer.*\} 1$/m,
    /^keelson_p2p_messages_total\{protocol="eth",message="status",direction="sent"\} 1$/m,
    /^keelson_p2p_message_bytes_total\{protocol="eth",message="blockBodies",direction="received"\} [1-9]\d\d/m,
    /^keelson_plugin_failed\{plugin="txpool"\} 0$/m,
    /^# TYPE keelson_txpool_transactions gauge$/m,
    /^# TYPE keelson_gossip_discarded_total counter$/m,
  ]) {
    expect(text).toMatch(sample)
  }

  node.parts.network.measureRoundTrips()
  await eventually(async () => (await node.call('admin_peers'))[0].roundTripMs > 0)
  await holder.stop()
  await eventually(async () => (await node.ask('/ready')).status === 503)
})

test('a lone node on a chain that seals on demand is ready, and answers to no other name', async () => {
  const node = await monitoredNode(new ChainMaker({ period: 0 }), { maxpeers: 0 })
  expect(await node.ask('/ready')).toMatchObject({ status: 200 })
  const response = await new Promise((resolve) => get(node.url, { headers: { host: 'other.example' } }, resolve))
  expect(response.resume().statusCode).toBe(403)
})
