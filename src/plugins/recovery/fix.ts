import { type CommandContext, toHex } from '../../plugin/index.ts'
import { removeAbandonedSocket } from '../../rpc/transports/ipc.ts'
import { ipcPathOf } from '../../rpc/transports/ipc-path.ts'
import { checkHead } from './check-head.ts'

export async function fixUncleanShutdown({ openChain, settings, paths, stdout }: CommandContext): Promise<void> {
  // Opening comes first: it refuses a directory in use, and frees the lock and reader slots of dead processes.
  const { reader } = await openChain({ create: false })
  stdout.write('Locks:  no process holds the directory, and no dead one holds a database reader\n')

  const socket = ipcPathOf(String(settings.ipcpath), paths.root)
  stdout.write(`Socket: ${(await removeAbandonedSocket(socket)) ? `removed ${socket}` : 'none was left behind'}\n`)

  checkHead(reader)
  const { number, hash } = reader.head()
  stdout.write(`Head:   block ${number}, ${toHex(hash)}, is sound\n`)
}
