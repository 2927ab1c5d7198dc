import { unlockAccount } from '../../keystore/keystore.ts'
import { type Password, readPasswordFile, typedPassword } from '../../keystore/password.ts'
import { KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { type Address, toHex } from '../../primitives/bytes.ts'
import { accountSetting } from './account-setting.ts'
import type { accountFlags } from './flags.ts'
import { askInSecret } from './prompt.ts'
import { Accounts, type Wallet } from './service.ts'
import { createWallet } from './wallet.ts'

type Context = PluginContext<typeof accountFlags>

async function passwordsFor(addresses: readonly Address[], { settings, signal }: Context): Promise<Password[]> {
  const file = settings.password
  if (file) return addresses.map((_, index) => readPasswordFile(file, index))
  const questions = addresses.map((address) => `Password for ${toHex(address)}: `)
  return (await askInSecret(questions, signal)).map(typedPassword)
}

async function unlockAll(wallet: Wallet, folder: string | undefined, context: Context): Promise<void> {
  const { settings, log } = context
  if (!folder) throw new KeelsonError('BAD_SETTING', '--unlock needs --datadir or --keystore')
  if ((settings.http || settings.ws) && !settings['allow-insecure-unlock']) {
    const remedy = 'turn them off, or give --allow-insecure-unlock'
    throw new KeelsonError(
      'INSECURE_UNLOCK',
      `anyone who reaches HTTP or WebSocket could use --unlock's keys: ${remedy}`,
    )
  }
  const addresses = settings.unlock.map((name) => accountSetting('unlock', name, folder))
  for (const [index, password] of (await passwordsFor(addresses, context)).entries()) {
    const address = wallet.unlock(await unlockAccount(folder, addresses[index] as Address, password))
    log.info('Unlocked an account', { address })
  }
}

export async function startAccounts(context: Context): Promise<void> {
  const folder = context.settings.keystore ?? context.paths?.keystore
  const wallet = createWallet(folder)
  if (context.settings.unlock.length > 0) await unlockAll(wallet, folder, context)
  context.node.services.offer(Accounts, wallet)
}
