// An isolated plugin, which prints each head that it can read from the node's files, whether or not it was announced.
import { writeSync } from 'node:fs'

export default {
  name: 'onlooker',
  isolated: true,
  start({ chain, onStop }) {
    let last
    const timer = setInterval(() => {
      const hash = chain.head().hash.toString('hex')
      if (hash !== last) writeSync(1, `read ${hash}\n`)
      last = hash
    }, 2)
    onStop(() => clearInterval(timer))
  },
}
