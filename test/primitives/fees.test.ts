import { createBlockHeader, paramsBlock } from '@ethereumjs/block'
import { Common, Mainnet } from '@ethereumjs/common'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { blobBaseFee, nextBaseFee, nextExcessBlobGas, nextGasLimit } from '../../src/primitives/fees.ts'
import { BLANK_HEADER } from '../../src/primitives/header.ts'
import { presetInfo } from '../../src/primitives/presets.ts'
import { GAS_PER_BLOB } from '../../src/primitives/transaction.ts'

const { config } = presetInfo('mainnet')
const upTo = (max) => fc.bigInt({ min: 0n, max })

test.each(['cancun', 'prague', 'osaka'])('fees under %s agree with EthereumJS', (fork) => {
  const common = new Common({ chain: Mainnet, hardfork: fork, params: paramsBlock })
  const timestamp = config.forkTimes[fork]
  const parents = fc.record({
    gasUsed: fc.oneof(upTo(30_000_000n), fc.constantFrom(15_000_000n, 15_000_001n)),
    baseFeePerGas: fc.oneof(upTo(100n), upTo(10n ** 12n)),
    blobGasUsed: upTo(6n).map((blobs) => blobs * GAS_PER_BLOB),
    excessBlobGas: fc.oneof(upTo(1_000_000n), upTo(150_000_000n)),
  })
  const agrees = (fields) => {
    const parent = { ...BLANK_HEADER, ...fields, number: 20_000_000, gasLimit: 30_000_000n, timestamp }
    const theirs = createBlockHeader({ ...fields, number: parent.number, gasLimit: parent.gasLimit }, { common })
    expect(nextBaseFee(config, parent)).toBe(theirs.calcNextBaseFee())
    expect(nextExcessBlobGas(config, parent, timestamp + 12n)).toBe(theirs.calcNextExcessBlobGas(theirs.common))
    const blobs = config.blobSchedule[fork] ?? config.blobSchedule.prague
    expect(blobBaseFee(blobs, fields.excessBlobGas)).toBe(theirs.getBlobGasPrice())
  }
  fc.assert(fc.property(parents, agrees), { seed: 1559 })
})

test('London starts the base fee at one gwei and doubles the gas limit', () => {
  const parentAt = (number) => ({ ...BLANK_HEADER, number, gasLimit: 15_000_000n })
  const [before, last] = [parentAt(12_964_998), parentAt(12_964_999)]
  expect([nextBaseFee(config, before), nextBaseFee(config, last)]).toEqual([undefined, 1_000_000_000n])
  expect(nextExcessBlobGas(config, last, 0n)).toBeUndefined()
  expect([before, last].map((parent) => nextGasLimit(config, parent, 30_000_000n))).toEqual([15_014_647n, 30_000_000n])
})

test('the gas limit moves toward its target by the largest allowed step, and not below 5000', () => {
  const next = (gasLimit, target) => nextGasLimit(config, { ...BLANK_HEADER, gasLimit }, target)
  expect([next(1_024_000n, 0n), next(1_024_000n, 1_024_500n), next(5001n, 0n)]).toEqual([1_023_001n, 1_024_500n, 5000n])
})
