/** RFC 4648, with no padding, as DNS lists write hashes and keys. */
export function base32(bytes: Uint8Array): string {
  const bits = [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('')
  const digit = (group: string): string =>
    'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.charAt(Number.parseInt(group.padEnd(5, '0'), 2))
  return (bits.match(/.{1,5}/g) ?? []).map(digit).join('')
}
