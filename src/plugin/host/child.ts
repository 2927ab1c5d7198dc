// The entry point of an isolated plugin's process.

import { Worker } from 'node:worker_threads'
import { builtFile } from '../../runtime/package-files.ts'
import { ignoreSignals, SPARE_SIGNALS, STOP_SIGNALS } from '../../runtime/signals.ts'
import type { Packet } from './link.ts'

// A terminal or a service manager signals the whole process group. The node decides when its plugins stop.
ignoreSignals([...STOP_SIGNALS, ...SPARE_SIGNALS])

new Worker(builtFile('plugin/host/lifeline.js')).unref()

// It loads slowly enough for a signal to arrive. Messages wait for their first listener.
const { serveNode } = await import('./plugin-side.ts')

// A send fails only when the node has gone, and then the lifeline ends this process.
const node = serveNode((packet) => process.send?.(packet, undefined, undefined, () => {}))
process.on('message', (packet) => node.receive(packet as Packet))
process.on('uncaughtException', node.fail)
