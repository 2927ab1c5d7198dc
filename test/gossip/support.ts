import { setMaxListeners } from 'node:events'
import { keyOf } from '../../src/primitives/bytes.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { KeelsonError } from '../../src/runtime/errors.ts'
import { Feed } from '../../src/runtime/feed.ts'

/** Metrics that a test can read, as `name{label values}`. */
export function readableMetrics() {
  const values = {}
  const nameOf = (name, labels = {}) => `${name}{${Object.values(labels)}}`
  const metric = ({ name }) => ({
    add(amount = 1, labels = {}) {
      values[nameOf(name, labels)] = (values[nameOf(name, labels)] ?? 0) + amount
    },
    set(value, labels) {
      values[nameOf(name, labels)] = value
    },
    observe() {},
  })
  return { values, counter: metric, gauge: metric, histogram: metric }
}

/** Stands in for the eth protocol, with peers that record what they are sent and answer when a test tells them to. */
export function scriptedEth(clock) {
  const peers = new Set()
  const eth = {
    joined: new Feed(),
    left: new Feed(),
    handlers: undefined,
    merged: false,
    peers: () => [...peers],
    isMerged: () => eth.merged,
    handle(handlers) {
      eth.handlers = handlers
      return () => {
        eth.handlers = undefined
      }
    },
    join(id, features = {}) {
      const peer = scriptedPeer(id, features, clock, () => {
        peers.delete(peer)
        eth.left.emit(peer)
      })
      peers.add(peer)
      eth.joined.emit(peer)
      return peer
    },
  }
  return eth
}

function scriptedPeer(id, features, clock, onLeave) {
  const presence = new AbortController()
  setMaxListeners(0, presence.signal)
  let socket = deferred()
  socket.resolve()
  const send = (list, item) => {
    peer[list].push(item)
    return socket.promise
  }
  const ask = (kind, hash, { timeoutMs, signal }) =>
    new Promise((resolve, reject) => {
      const request = { kind, hash, answer: (reply) => end(resolve, reply) }
      const end = (settle, outcome) => {
        timer.cancel()
        peer.open = peer.open.filter((other) => other !== request)
        settle(outcome)
      }
      const timer = clock.after(timeoutMs, () => end(reject, new KeelsonError('TIMEOUT', 'too slow')))
      peer.open.push(request)
      peer.asked.push(kind)
      for (const each of [signal, presence.signal]) {
        if (each.aborted) end(reject, each.reason)
        each.addEventListener('abort', () => end(reject, each.reason))
      }
    })
  const peer = {
    id,
    features: { blockGossip: true, transactionAnnouncements: true, ...features },
    head: { hash: Buffer.alloc(32) },
    signal: presence.signal,
    /** Why it was dropped. */
    dropped: undefined,
    blocks: [],
    blockHashes: [],
    transactions: [],
    announcements: [],
    requests: [],
    /** The kinds of its header and body requests so far, and those that wait for an answer. */
    asked: [],
    open: [],
    sendNewBlock: (raw, totalDifficulty) => send('blocks', { raw, totalDifficulty }),
    sendNewBlockHashes: (blocks) => send('blockHashes', blocks),
    sendTransactions: (encoded) => send('transactions', encoded),
    announceTransactions: (summaries) => send('announcements', summaries),
    requestPooledTransactions: (hashes) => send('requests', hashes),
    getHeaders: ({ origin }, options) => ask('header', origin, options),
    getBodies: ([hash], options) => ask('body', hash, options),
    stopReading() {
      socket = deferred()
    },
    resumeReading: () => socket.resolve(),
    leave() {
      if (presence.signal.aborted) return
      presence.abort(new KeelsonError('PEER_LEFT', 'the peer left'))
      onLeave()
    },
    penalise(_, why) {
      peer.dropped ??= why
      peer.leave()
    },
  }
  return peer
}

/** A hash that a test can tell by its number. */
export function hashOf(number) {
  const hash = Buffer.alloc(32)
  hash.writeUInt32BE(number)
  return hash
}

export const numberOf = (hash) => hash.readUInt32BE(0)
export const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index)
export const keysOf = (items) => items.map(({ hash }) => keyOf(hash))
