import type { Target } from '../target.ts'

/** Each is loaded when it is wanted, so that coverage can start first. */
export const TARGETS: Readonly<Record<string, () => Promise<Target>>> = {
  rlp: async () => (await import('./codecs.ts')).rlp(),
  transactions: async () => (await import('./codecs.ts')).transactions(),
  blocks: async () => (await import('./codecs.ts')).blocks(),
  'account-keys': async () => (await import('./codecs.ts')).accountKeys(),
  'account-key-json': async () => (await import('./codecs.ts')).accountKeyJson(),
  handshake: async () => (await import('./rlpx.ts')).handshake(),
  frames: async () => (await import('./rlpx.ts')).frames(),
  'discovery-v4': async () => (await import('./discovery.ts')).v4(),
  'discovery-v5': async () => (await import('./discovery-v5.ts')).v5(),
  records: async () => (await import('./discovery.ts')).records(),
  'node-lists': async () => (await import('./discovery.ts')).nodeLists(),
  proofs: async () => (await import('./proofs.ts')).proofs(),
  'block-files': async () => (await import('./files.ts')).blockFiles(),
  eth: async () => (await import('./requests.ts')).eth(),
  snap: async () => (await import('./requests.ts')).snap(),
  les: async () => (await import('./requests.ts')).les(),
  'eth-replies': async () => (await import('./replies.ts')).ethReplies(),
  'snap-replies': async () => (await import('./replies.ts')).snapReplies(),
  'les-replies': async () => (await import('./replies.ts')).lesReplies(),
  'rpc-framing': async () => (await import('./rpc.ts')).framing(),
  'rpc-methods': async () => (await import('./rpc.ts')).methods(),
  'rpc-calls': async () => (await import('./rpc.ts')).calls(),
  'engine-api': async () => (await import('./rpc.ts')).engineApi(),
}
