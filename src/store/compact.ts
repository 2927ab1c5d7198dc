import { copyPass, type Pace, rebuildInPlace } from './rebuild.ts'

/** Rewrites the environment in the folder `path`, which must be locked and closed, with full pages and no free ones. */
export function compactTables(path: string, options: Pace): Promise<void> {
  return rebuildInPlace(path, {
    ...options,
    title: 'Compacting the database',
    plan: (old, fresh) => Array.from(old.tables, ([name, table]) => copyPass(name, table, fresh.table(name))),
  })
}
