import type { ChainReader, DownloadWriter } from '../chain/types.ts'
import type { Eth } from '../protocols/eth/types.ts'
import type { LesClient } from '../protocols/les/client.ts'
import type { Snap } from '../protocols/snap/types.ts'
import type { Environment } from '../runtime/environment.ts'
import type { TrustedCheckpoint } from './chain-requests.ts'
import { verifyCheckpointFits } from './checkpoint-start.ts'
import { type LightPeers, lightPeers } from './peers.ts'
import { ProvenBlocks } from './proven-blocks.ts'
import { ProvenHeaders } from './proven-headers.ts'
import { ProvenState } from './proven-state.ts'
import { Retriever } from './retriever.ts'
import { TrustedHeads } from './trusted-heads.ts'

/** Reads the chain through peers. What cannot be proven is the error `UNPROVEN`, which says why. */
export interface LightClient {
  readonly chain: ChainReader
  readonly headers: ProvenHeaders
  readonly blocks: ProvenBlocks
  readonly state: ProvenState
  readonly trusted: TrustedHeads
  readonly retriever: Retriever
  readonly peers: LightPeers
}

export interface LightOptions {
  /** A chain of headers only. */
  readonly chain: ChainReader
  readonly downloads: DownloadWriter
  readonly les: LesClient
  readonly eth: Eth
  readonly snap: Snap
  readonly checkpoint: TrustedCheckpoint | undefined
}

/** Reads in progress end when `signal` aborts. */
export function createLightClient(options: LightOptions, env: Environment, signal: AbortSignal): LightClient {
  const { chain, downloads, les, eth, snap, checkpoint } = options
  if (checkpoint) verifyCheckpointFits(chain, checkpoint)
  const peers = lightPeers(les, eth, snap)
  const retriever = new Retriever(peers, env, signal)
  const headers = new ProvenHeaders(chain, retriever, checkpoint)
  return {
    chain,
    headers,
    blocks: new ProvenBlocks(headers, retriever),
    state: new ProvenState(retriever),
    trusted: new TrustedHeads({ chain, downloads, headers, eth, log: env.log }),
    retriever,
    peers,
  }
}
