import type { EthHandlers } from './types.ts'

/** One handler for each message, which calls whichever are attached at the time. */
export function combineHandlers(attached: ReadonlySet<EthHandlers>): Required<EthHandlers> {
  function tellAll(call: (handlers: EthHandlers) => void | Promise<void>): Promise<void> {
    return Promise.all([...attached].map(async (handlers) => call(handlers))).then(() => {})
  }

  function askEach<Answer>(call: (handlers: EthHandlers) => Answer | undefined): Answer | undefined {
    for (const handlers of attached) {
      const found = call(handlers)
      if (found) return found
    }
    return undefined
  }

  return {
    newBlock: (...args) => tellAll((handlers) => handlers.newBlock?.(...args)),
    newBlockHashes: (...args) => tellAll((handlers) => handlers.newBlockHashes?.(...args)),
    transactions: (...args) => tellAll((handlers) => handlers.transactions?.(...args)),
    newPooledTransactionHashes: (...args) => tellAll((handlers) => handlers.newPooledTransactionHashes?.(...args)),
    pooledTransactions: (...args) => tellAll((handlers) => handlers.pooledTransactions?.(...args)),
    getPooledTransaction: (...args) => askEach((handlers) => handlers.getPooledTransaction?.(...args)),
    getNodeData: (...args) => askEach((handlers) => handlers.getNodeData?.(...args)),
  }
}
