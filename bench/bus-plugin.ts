// The other end of the bus benchmark, in a process of its own.
import { defineEvent, definePlugin, defineRequest } from '../src/plugin/index.ts'

export const ToPlugin = defineEvent<{ index: number }>('bench.toPlugin')
export const ToNode = defineEvent<{ index: number }>('bench.toNode')
export const Spin = defineEvent<number>('bench.spin')
export const Echo = defineRequest<number, number>('bench.echo')
/** How many events have arrived since it was last asked. */
export const TakeCount = defineRequest<void, number>('bench.takeCount')
export const Emit = defineRequest<number, void>('bench.emit')

export const CpuSeconds = defineRequest<void, number>('bench.cpuSeconds')

/** Of this process. */
export function cpuSeconds(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1e6
}

export default definePlugin({
  name: 'bench',
  isolated: true,
  start({ bus, clock }) {
    let count = 0
    bus.on(ToPlugin, () => count++)
    bus.on(Spin, (durationMs) => {
      for (const endMs = clock.monotonic() + durationMs; clock.monotonic() < endMs; );
    })
    bus.answer(CpuSeconds, cpuSeconds)
    bus.answer(Echo, (value) => value)
    bus.answer(Emit, (total) => {
      for (let index = 0; index < total; index++) bus.emit(ToNode, { index })
    })
    bus.answer(TakeCount, async () => {
      await new Promise(setImmediate)
      const taken = count
      count = 0
      return taken
    })
  },
})
