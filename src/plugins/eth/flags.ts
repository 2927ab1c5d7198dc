import { defineFlags } from '../../plugin/flags.ts'

export const ethFlags = defineFlags({
  'rpc.gascap': {
    type: 'bigint',
    default: 50_000_000n,
    placeholder: 'GAS',
    description: 'Most gas for a call, an estimate or a simulation; 0 for no limit',
    gethKey: 'Eth.RPCGasCap',
  },
  'rpc.evmtimeout': {
    type: 'string',
    default: '5s',
    placeholder: 'DURATION',
    description: 'Most time for a call, an estimate or a simulation; 0 for no limit',
  },
  'rpc.rangelimit': {
    type: 'integer',
    default: 1_000_000,
    placeholder: 'BLOCKS',
    description: 'Most blocks in a search of logs; 0 for no limit',
    gethKey: 'Eth.RangeLimit',
  },
  'rpc.loglimit': {
    type: 'integer',
    default: 50_000,
    placeholder: 'LOGS',
    description: 'Most logs that a search may return; 0 for no limit',
  },
})
