// People type a key where its file belongs, and error messages end up in logs and bug reports.

/** Node keys, account keys and the JWT secret are all 32 bytes of hex. */
export function looksLikeSecret(text: string): boolean {
  return /^(0x)?[0-9a-f]{64}$/i.test(text.trim())
}

/** Blanks each of the command line's words and values that may be a secret. A block's hash looks the same. */
export function withoutSecrets(message: string, args: readonly string[]): string {
  const secrets = args.flatMap((arg) => arg.split(/[=,]/)).filter(looksLikeSecret)
  return secrets.reduce((text, secret) => text.replaceAll(secret.trim(), '<64 hex digits>'), message)
}
