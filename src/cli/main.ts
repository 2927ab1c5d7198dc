#!/usr/bin/env node
import { closeSync } from 'node:fs'
import { isatty } from 'node:tty'
import { ignoreSignals, SPARE_SIGNALS } from '../runtime/signals.ts'

// Before the rest loads, which takes long enough for one to arrive.
ignoreSignals(SPARE_SIGNALS)

const terminals = [0, 1, 2].filter(isatty)
const { runCli } = await import('./run.ts')
const exitCode = await runCli(process.argv.slice(2))
// The outcome is reported, and what a stopped plugin throws now cannot change it.
process.on('uncaughtException', () => {})

// A plugin may have left a timer or a socket open, so exit outright, but only once the output has gone.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))))
// Node restores a terminal's modes as it exits, and aborts if that terminal has hung up.
for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor)
process.exit(exitCode)
