import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { base32 } from '../../fuzz/base32.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { compressPublicKey, publicKeyOf, sign } from '../../src/primitives/secp256k1.ts'

export const listUrl = (key, domain) => `enrtree://${base32(compressPublicKey(publicKeyOf(key)))}@${domain}`

/** Writes a signed EIP-1459 list into `zone`, a map from lower-case names to texts, and gives its URL. */
export function publishList(zone, { key, domain, records = [], links = [], seq = 1 }) {
  function put(text) {
    const hash = base32(keccak256(Buffer.from(text)).subarray(0, 16))
    zone.set(`${hash}.${domain}`.toLowerCase(), text)
    return hash
  }
  function tree(leaves) {
    if (leaves.length === 1) return put(leaves[0])
    const halves = leaves.length > 0 ? [leaves.slice(0, leaves.length >> 1), leaves.slice(leaves.length >> 1)] : []
    return put(`enrtree-branch:${halves.map(tree)}`)
  }
  const root = `enrtree-root:v1 e=${tree(records)} l=${tree(links)} seq=${seq}`
  zone.set(domain, `${root} sig=${sign(keccak256(Buffer.from(root)), key).toString('base64url')}`)
  return listUrl(key, domain)
}

const HEADER_BYTES = 12
/** Short, so that most records are split into several strings. */
const STRING_BYTES = 100

function txtAnswer(text) {
  const strings = text.match(new RegExp(`.{1,${STRING_BYTES}}`, 'g'))
  const data = Buffer.concat(strings.flatMap((string) => [Buffer.of(string.length), Buffer.from(string)]))
  // The question's name, type TXT, class IN, a minute to live.
  const head = Buffer.from('c00c001000010000003c0000', 'hex')
  head.writeUInt16BE(data.length, 10)
  return Buffer.concat([head, data])
}

/** Serves the TXT records in `zone` on loopback until the test ends. */
export async function startDnsServer(zone) {
  const socket = createSocket('udp4')
  const asked = []
  socket.on('message', (query, from) => {
    const labels = []
    let at = HEADER_BYTES
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]))
    const name = labels.join('.').toLowerCase()
    asked.push(name)
    const text = zone.get(name)
    const header = Buffer.from(text ? '85800001000100000000' : '85830001000000000000', 'hex')
    const answers = text ? [txtAnswer(text)] : []
    const reply = Buffer.concat([query.subarray(0, 2), header, query.subarray(HEADER_BYTES, at + 5), ...answers])
    socket.send(reply, from.port, from.address)
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void socket.close())
  return { address: `127.0.0.1:${socket.address().port}`, asked }
}
