// What the writer of the archive of every kind of directory shares with its tests.
import { toHex } from '../../../src/primitives/bytes.ts'

/** The settings of each directory's node. */
export const KINDS = {
  pruned: { syncmode: 'full', 'history.state': 20 },
  archive: { syncmode: 'full', gcmode: 'archive', 'serve.nodedata': true },
  snap: { syncmode: 'snap' },
  half: { syncmode: 'snap' },
  light: { syncmode: 'light' },
}

/** A follower that lists in its store each block that it applies or reverts. */
export const tracker = {
  name: 'tracker',
  start({ follow, rpc, store }) {
    const steps = () => store.get('steps') ?? []
    const signed = (sign, blocks) => blocks.map(({ header }) => sign + toHex(header.hash))
    follow({
      changes: true,
      commit: ({ reverted, applied }) =>
        store.set('steps', [...steps(), ...signed('-', reverted), ...signed('+', applied)]),
    })
    rpc.add('tracker_steps', steps)
  },
}

/** A refusal is an answer too. Its words may change. */
export const answerOf = (node, [method, ...params]) =>
  node.request({ method, params }).catch(({ code }) => ({ refused: code }))
