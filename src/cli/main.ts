#!/usr/bin/env node
import { runCli } from './run.ts'

const exitCode = await runCli(process.argv.slice(2))

// A plugin may have left a timer or a socket open, so exit outright, but only once the output has gone.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))))
process.exit(exitCode)
