import { definePlugin } from '../../plugin/plugin.ts'
import { destinationOf } from './destination.ts'
import { natsFlags } from './flags.ts'

export default definePlugin({
  name: 'nats',
  description: 'Publishes blocks, receipts and logs to NATS JetStream',
  flags: natsFlags,
  configure({ settings }) {
    if (settings['nats.url']) destinationOf(settings)
  },
  startWhen: { flag: 'nats.url' },
  start: async (context) => (await import('./publisher.ts')).startPublisher(context),
})
