import { listAccounts } from '../../keystore/keystore.ts'
import { type Address, KeelsonError } from '../../plugin/index.ts'
import { addressSetting } from '../setting-values.ts'

/** An address, or a position among the key files of `folder`. */
export function accountSetting(flag: string, text: string, folder: string | undefined): Address {
  if (!folder || !/^\d{1,6}$/.test(text)) return addressSetting(flag, text)
  const account = listAccounts(folder)[Number(text)]
  if (account) return account.address
  throw new KeelsonError('UNKNOWN_ACCOUNT', `${folder} has no account #${text}: see \`keelson account list\``)
}
