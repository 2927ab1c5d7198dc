import { defineFlags } from '../../plugin/flags.ts'

export const natsFlags = defineFlags({
  'nats.url': {
    type: 'string',
    secret: true,
    placeholder: 'URLS',
    description: 'Publish the chain to NATS JetStream at nats://[USER:PASSWORD@]HOST:PORT',
  },
  'nats.stream': { type: 'string', default: 'KEELSON', placeholder: 'NAME', description: 'The stream, made if absent' },
  'nats.subject': { type: 'string', default: 'keelson', placeholder: 'PREFIX', description: 'Start of each subject' },
  'nats.from': { type: 'integer', default: 0, placeholder: 'BLOCK', description: 'The first block of a new stream' },
})
