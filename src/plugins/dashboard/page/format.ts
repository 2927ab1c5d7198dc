const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 })
const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB']

export const UNKNOWN = '–'

export const count = (value: number): string => Math.round(value).toLocaleString('en')
export const roughly = (value: number): string => compact.format(value)
export const shortHex = (hex: string): string => `${hex.slice(0, 8)}…${hex.slice(-4)}`

export function bytes(amount: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(1, amount)) / 10), BYTE_UNITS.length - 1)
  return `${(amount / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`
}

export function delay(ms: number): string {
  return ms < 1000 ? `${ms < 10 ? Number(ms.toFixed(1)) : Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(1))} s`
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000))
  if (seconds < 120) return `${seconds} s`
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${count(seconds / 86_400)} days`
}
