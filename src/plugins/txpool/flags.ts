import { defineFlags } from '../../plugin/flags.ts'
import { DEFAULT_LIMITS as usual } from '../../txpool/limits.ts'

export const submitFlags = defineFlags({
  'rpc.txfeecap': {
    type: 'string',
    default: '1',
    placeholder: 'ETHER',
    description: 'Highest fee of a transaction sent over RPC; 0 for no cap',
    gethKey: 'Eth.RPCTxFeeCap',
  },
  'rpc.allow-unprotected-txs': {
    type: 'boolean',
    description: 'Take transactions with no chain ID over RPC',
    gethKey: 'Node.AllowUnprotectedTxs',
  },
})

export const poolFlags = defineFlags({
  'txpool.pricelimit': {
    type: 'bigint',
    default: usual.minimumTip,
    placeholder: 'WEI',
    description: 'Least tip of a transaction from a peer',
    gethKey: 'Eth.TxPool.PriceLimit',
  },
  'txpool.pricebump': {
    type: 'integer',
    default: usual.priceBump,
    placeholder: 'PERCENT',
    description: 'Rise in fees that replaces a transaction',
    gethKey: 'Eth.TxPool.PriceBump',
  },
  'txpool.accountslots': {
    type: 'integer',
    default: usual.accountSlots,
    description: 'Transactions that an account may have in a full pool',
    gethKey: 'Eth.TxPool.AccountSlots',
  },
  'txpool.globalslots': {
    type: 'integer',
    min: 1,
    default: usual.globalSlots,
    description: 'Slots of 32 KiB in the pool, besides those of --txpool.globalqueue',
    gethKey: 'Eth.TxPool.GlobalSlots',
  },
  'txpool.accountqueue': {
    type: 'integer',
    default: usual.accountQueue,
    description: "Most of an account's transactions that may wait for a missing nonce",
    gethKey: 'Eth.TxPool.AccountQueue',
  },
  'txpool.globalqueue': {
    type: 'integer',
    default: usual.globalQueue,
    description: 'Most transactions that may wait for a missing nonce',
    gethKey: 'Eth.TxPool.GlobalQueue',
  },
  'txpool.lifetime': {
    type: 'string',
    default: '3h',
    placeholder: 'DURATION',
    description: 'How long they may wait, as in 1h30m',
  },
  'txpool.locals': {
    type: 'list',
    placeholder: 'ADDRESSES',
    description: 'Accounts whose transactions are local however they arrive',
    gethKey: 'Eth.TxPool.Locals',
  },
  'txpool.nolocals': {
    type: 'boolean',
    description: 'Treat transactions sent over RPC like those from peers',
    gethKey: 'Eth.TxPool.NoLocals',
  },
  'blobpool.pricebump': {
    type: 'integer',
    default: usual.blobPriceBump,
    placeholder: 'PERCENT',
    description: 'Rise in fees that replaces a blob transaction',
    gethKey: 'Eth.BlobPool.PriceBump',
  },
  'blobpool.datacap': {
    type: 'integer',
    default: usual.blobBytes,
    placeholder: 'BYTES',
    description: 'Memory for blob transactions',
  },
  ...submitFlags,
})
