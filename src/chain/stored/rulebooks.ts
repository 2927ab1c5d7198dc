import { isDeepStrictEqual } from 'node:util'
import { findConfigConflict } from '../../primitives/config-conflict.ts'
import type { Header } from '../../primitives/header.ts'
import type { Verdict } from './block-record.ts'
import type { ChainStore } from './chain-store.ts'
import { type ChainMeta, type Rulebook, stored } from './meta.ts'

/** For blocks from a format that did not record their rules. */
export const UNKNOWN_RULEBOOK = 0

/** Every set of rules that a chain has run under, numbered from 1. Each block names the one that checked it. */
export class Rulebooks {
  readonly current: number
  private readonly all: readonly Rulebook[]

  constructor(meta: ChainMeta) {
    this.all = meta.rulebooks()
    this.current = meta.get('rulebook')
  }

  /** Whether today's rules ask nothing of this block that those which checked it did not. */
  stillHold({ rulebook, totalDifficulty }: Verdict, header: () => Header): boolean {
    if (rulebook === this.current) return true
    const then = this.all[rulebook - 1]
    if (!then || this.lacksSeal(rulebook)) return false
    return !findConfigConflict(then.config, this.today.config, header(), totalDifficulty)
  }

  /** Whether a block that these rules checked was spared a seal that today's rules ask for. */
  lacksSeal(rulebook: number): boolean {
    return this.all[rulebook - 1]?.fakePow === true && !this.today.fakePow
  }

  private get today(): Rulebook {
    return stored(this.all[this.current - 1], 'its rules')
  }
}

/** Makes the stored configuration, with or without Ethash's seals, the rules that blocks are checked under from now on. */
export function adoptRules(store: ChainStore, fakePow: boolean): void {
  const { meta } = store
  const config = meta.config()
  const rules: Rulebook = { config, fakePow: fakePow && config.engine.kind === 'ethash' }
  const all = meta.rulebooks()
  const number = all.findIndex((known) => isDeepStrictEqual(known, rules)) + 1 || all.push(rules)
  if (meta.find('rulebook') === number) return
  store.write(() => {
    meta.setRulebooks(all)
    meta.set('rulebook', number)
  })
}
