import { cliqueExtraData, sealCliqueHeader } from '../../src/consensus/clique/header.ts'
import { prepareCliqueFields } from '../../src/consensus/clique/prepare.ts'
import { createCliqueSnapshots } from '../../src/consensus/clique/snapshot.ts'
import { toHex, ZERO_ADDRESS } from '../../src/primitives/bytes.ts'
import { addressOf, publicKeyOf } from '../../src/primitives/secp256k1.ts'
import { forksThrough, headerTree } from './header-tree.ts'

/** Accounts A to H, in order of address, and 0 for the zero address. */
const ACCOUNTS = new Map([
  ['0', { address: ZERO_ADDRESS }],
  ...Array.from({ length: 8 }, (_, i) => Buffer.alloc(32, i + 1))
    .map((key) => ({ key, address: addressOf(publicKeyOf(key)) }))
    .sort((a, b) => a.address.compare(b.address))
    .map((account, i) => ['ABCDEFGH'[i], account]),
])

export const addressNamed = (name) => ACCOUNTS.get(name).address
export const namesOf = (addresses) =>
  addresses.map((address) => [...ACCOUNTS.keys()].find((name) => addressNamed(name).equals(address))).join('')

export function cliqueTree(signers, { epoch = 30_000, config = {}, genesis = {} } = {}) {
  const extraData = toHex(cliqueExtraData([...signers].map(addressNamed)))
  const clique = { period: 10, epoch }
  const tree = headerTree({ ...forksThrough('istanbul'), clique, ...config }, { extraData, ...genesis })
  const snapshots = createCliqueSnapshots(tree.config.engine)
  tree.snapshot = (header) => snapshots.at(header, tree)
  tree.coldSnapshot = (header) => createCliqueSnapshots(tree.config.engine).at(header, tree)

  /** "A" is a block by A. "A+B" and "A-B" also vote to add and to drop B. */
  tree.seal = (parent, [signer, sign, target], changes = {}) => {
    const { key, address } = ACCOUNTS.get(signer)
    const vote = target && { address: addressNamed(target), authorize: sign === '+' }
    const prepared = prepareCliqueFields(tree.snapshot(parent), parent, address, { vote })
    return sealCliqueHeader({ ...tree.fieldsAfter(parent), ...prepared, ...changes }, key)
  }

  /** Verifies and adds blocks such as "A+C B A", and returns the last. */
  tree.grow = (script, from = tree.genesis) =>
    script.split(' ').reduce((parent, step) => {
      const header = tree.seal(parent, step)
      tree.engine.verifyHeader(header, parent, tree)
      return tree.add(header)
    }, from)
  return tree
}
