import type { OrderedSource, ValueSource } from './source.ts'

/** Gives a block's state, and finds it again whenever `version` changes. If it is gone by then, `find` throws. */
export function pin<Source>(version: () => number, find: () => Source): () => Source {
  let [seen, source] = [version(), find()]
  return () => {
    if (version() !== seen) [seen, source] = [version(), find()]
    return source
  }
}

export function pinnedValues(source: () => ValueSource): ValueSource {
  return {
    account: (account) => source().account(account),
    slot: (account, slot) => source().slot(account, slot),
    code: (codeHash) => source().code(codeHash),
  }
}

export function pinnedSource(source: () => OrderedSource): OrderedSource {
  return {
    ...pinnedValues(source),
    slotKeys: (account) => source().slotKeys(account),
    node: (owner, path, toward) => source().node(owner, path, toward),
    entries: (owner, origin) => source().entries(owner, origin),
  }
}
