// Ends an isolated plugin's process when the node dies. It has a thread to itself, as the plugin may be in a busy loop.

import { Socket } from 'node:net'
import { LIFELINE_FD } from './link-protocol.ts'

const die = (): void => void process.kill(process.pid, 'SIGKILL')

new Socket({ fd: LIFELINE_FD }).on('error', die).on('close', die).resume()
