import { createAccount, importAccount, listAccounts } from '../../keystore/keystore.ts'
import { type Password, readPasswordFile, typedPassword } from '../../keystore/password.ts'
import { readPrivateKeyFile } from '../../keystore/secret-file.ts'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { keyOf, toHex } from '../../primitives/bytes.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { accountFlags } from './flags.ts'
import { askInSecret } from './prompt.ts'

type Context = CommandContext<typeof accountFlags>

const folderOf = ({ settings, paths }: Context): string => settings.keystore ?? paths.keystore
const optionsOf = ({ settings, clock, random }: Context) => ({ clock, random, lightKdf: settings.lightkdf })

async function newPassword({ settings, signal }: Context): Promise<Password> {
  if (settings.password) return readPasswordFile(settings.password)
  const [first = '', second] = await askInSecret(['Password for the new key: ', 'Repeat it: '], signal)
  if (first !== second) throw new KeelsonError('PASSWORDS_DIFFER', 'the two passwords differ, so no key was stored')
  return typedPassword(first)
}

// Scripts that were written for geth pick the address out of these lines.

export async function newAccount(context: Context): Promise<void> {
  const { address, path } = await createAccount(folderOf(context), await newPassword(context), optionsOf(context))
  context.stdout.write(`Public address of the key:   ${toHex(address)}\nPath of the secret key file: ${path}\n`)
}

export async function importKey(context: Context): Promise<void> {
  const key = readPrivateKeyFile(expectDefined(context.args[0], 'KEYFILE'), 'private key file')
  const { address } = await importAccount(folderOf(context), key, await newPassword(context), optionsOf(context))
  context.stdout.write(`Address: {${keyOf(address)}}\n`)
}

export function printAccounts(context: Context): void {
  for (const [index, { address, path }] of listAccounts(folderOf(context)).entries()) {
    context.stdout.write(`Account #${index}: {${keyOf(address)}} keystore://${path}\n`)
  }
}
