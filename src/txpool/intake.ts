import type { JobRunner } from '../chain/jobs.ts'
import { allSignatures } from '../klaytn/signing.ts'
import { type Bytes, copyOf, type Key, keyOf } from '../primitives/bytes.ts'
import { type Deferred, deferred } from '../runtime/deferred.ts'
import { MiB } from '../runtime/units.ts'
import { checkForBlock, checkSidecar, type Outlook } from './admission.ts'
import { proveSidecar, recoverSigners } from './check-jobs.ts'
import { createEntry, type Entry, type Recovered } from './entry.ts'
import {
  decodeNetworkForm,
  encodeNetworkForm,
  type NetworkTransaction,
  type Sidecar,
  sidecarVersionOf,
  summarize,
} from './network-form.ts'
import { rejection, rejectionFor } from './rejection.ts'
import type { Verdict } from './types.ts'

export interface Arrival {
  readonly entry: Entry
  readonly local: boolean
}

/** Where checked transactions go. */
export interface Destination {
  readonly outlook: Outlook
  holds(key: Key): boolean
  /** Why `admit` would refuse it now, if it would. */
  objection(arrival: Arrival): Verdict | undefined
  admit(arrivals: readonly Arrival[]): Verdict[]
}

interface Ticket {
  readonly encoded: Bytes
  readonly decoded: NetworkTransaction
  readonly local: boolean
  readonly verdict: Deferred<Verdict>
}

/** A few tens of milliseconds of recovery, so that blocks get their turn on the same threads. */
const BATCH_SIGNATURES = 256
/** One batch is recovered while the one before is admitted. */
const BATCHES_IN_FLIGHT = 2
/** Above the largest message from a peer. A ticket counts for at least `TICKET_BYTES`, which bounds their number. */
const MAX_WAITING_BYTES = 64 * MiB
const TICKET_BYTES = 2048

/** Takes new transactions through their checks, cheapest first. Those of each lane reach the pool in order. */
export class Intake {
  private readonly jobs: JobRunner
  private readonly destination: Destination
  private readonly waiting: Ticket[] = []
  private readonly checking = new Set<Key>()
  private waitingBytes = 0
  private batches = 0
  private lastBatch: Promise<void> = Promise.resolve()
  private lastProof: Promise<void> = Promise.resolve()

  constructor(jobs: JobRunner, destination: Destination) {
    this.jobs = jobs
    this.destination = destination
  }

  submit(batch: readonly Bytes[], local: boolean): Promise<Verdict[]> {
    const verdicts = batch.map((bytes) => this.receive(bytes, local))
    this.dispatch()
    return Promise.all(verdicts)
  }

  private receive(bytes: Bytes, local: boolean): Verdict | Promise<Verdict> {
    try {
      const { hash, hasSidecar } = summarize(bytes)
      const key = keyOf(hash)
      if (this.destination.holds(key)) return rejection('ALREADY_KNOWN')
      // The hash does not cover a sidecar, so a copy with a bad one must not hide a good one.
      if (this.checking.has(key) && !hasSidecar && !local) return rejection('ALREADY_KNOWN')
      const weight = bytes.length + TICKET_BYTES
      if (this.waitingBytes + weight > MAX_WAITING_BYTES) return rejection('BUSY')
      const encoded = copyOf(bytes)
      const decoded = decodeNetworkForm(encoded)
      const objection = checkSidecar(decoded) ?? checkForBlock(decoded.tx, this.destination.outlook)
      return objection ?? this.enqueue({ encoded, decoded, local, verdict: deferred() }, key, weight)
    } catch (error) {
      return rejectionFor(error)
    }
  }

  private enqueue(ticket: Ticket, key: Key, weight: number): Promise<Verdict> {
    this.waiting.push(ticket)
    this.waitingBytes += weight
    this.checking.add(key)
    return ticket.verdict.promise.finally(() => {
      this.waitingBytes -= weight
      this.checking.delete(key)
    })
  }

  private takeBatch(): Ticket[] {
    let signatures = 0
    const end = this.waiting.findIndex(({ decoded }) => {
      const isFull = signatures >= BATCH_SIGNATURES
      const { klaytn, authorizations } = decoded.tx
      signatures += klaytn ? allSignatures(klaytn).length : 1 + authorizations.length
      return isFull
    })
    return this.waiting.splice(0, end < 0 ? this.waiting.length : end)
  }

  private dispatch(): void {
    while (this.batches < BATCHES_IN_FLIGHT && this.waiting.length > 0) {
      const batch = this.takeBatch()
      const raws = batch.map(({ decoded }) => decoded.tx.raw)
      const recovering = this.jobs.run(recoverSigners, raws, { urgent: true })
      this.batches++
      this.lastBatch = Promise.all([recovering, this.lastBatch])
        .then(([signers]) => this.deliver(batch, signers))
        .catch((error) => {
          for (const { verdict } of batch) verdict.reject(error)
        })
        .finally(() => {
          this.batches--
          this.dispatch()
        })
    }
  }

  private deliver(batch: readonly Ticket[], signers: readonly (Recovered | undefined)[]): void {
    const ready: (Arrival & Pick<Ticket, 'verdict'>)[] = []
    for (const [index, { encoded, decoded, local, verdict }] of batch.entries()) {
      const recovered = signers[index]
      const entry = recovered && createEntry({ encoded, ...recovered }, decoded)
      const { sidecar } = decoded
      if (!entry) verdict.resolve(rejection('BAD_SIGNATURE'))
      else if (!sidecar) ready.push({ entry, local, verdict })
      else {
        const proving = this.lastProof.then(() => this.prove({ entry, local }, sidecar))
        this.lastProof = proving.then(verdict.resolve, verdict.reject)
      }
    }
    for (const [index, verdict] of this.destination.admit(ready).entries()) ready[index]?.verdict.resolve(verdict)
  }

  /** Proofs are the costliest check, so they come last, and only for a transaction that the pool would take. */
  private async prove({ entry, local }: Arrival, sidecar: Sidecar): Promise<Verdict> {
    const wanted = sidecarVersionOf(this.destination.outlook.rules)
    const isOld = sidecar.version < wanted
    // Making cell proofs takes half a second a blob, which no peer may ask of us.
    if (isOld && !local) return rejection('OLD_SIDECAR', `want ${wanted}, got ${sidecar.version}`)
    const objection = this.destination.objection({ entry, local })
    if (objection) return objection
    // Not urgent: a thread takes seconds to load the library, and blocks must not wait for that.
    const proofs = await this.jobs.run(proveSidecar, { sidecar, wanted })
    if (!proofs) return rejection('BAD_SIDECAR', 'its proofs do not match its blobs')

    let proven = entry
    if (isOld) {
      const encoded = encodeNetworkForm({ tx: entry.tx, sidecar: { ...sidecar, version: wanted, proofs } })
      proven = createEntry({ ...entry, encoded })
    } else if (sidecar.version > wanted) proven = createEntry({ ...entry, blobProofs: proofs }, entry)
    return this.destination.admit([{ entry: proven, local }])[0] as Verdict
  }
}
