// The entry point of an isolated plugin's process.

import { Worker } from 'node:worker_threads'
import { builtFile } from '../../runtime/package-files.ts'
import type { Packet } from './link.ts'
import { serveNode } from './plugin-side.ts'

new Worker(builtFile('plugin/host/lifeline.js')).unref()

// A terminal or a service manager signals the whole process group. The node decides when its plugins stop.
for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => {})

// A send fails only when the node has gone, and then the lifeline ends this process.
const node = serveNode((packet) => process.send?.(packet, undefined, undefined, () => {}))
process.on('message', (packet) => node.receive(packet as Packet))
process.on('uncaughtException', node.fail)
