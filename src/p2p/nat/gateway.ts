import { KeelsonError } from '../../runtime/errors.ts'

export interface Mapping {
  readonly protocol: 'TCP' | 'UDP'
  readonly internalPort: number
  readonly externalPort: number
  readonly lifeMs: number
}

/** A router that forwards ports. Its calls have no timeouts, and once one has failed it is good only for `close`. */
export interface Gateway {
  externalIp(): Promise<string>
  /** Gives what was granted, whose external port and life may differ from those asked for. */
  map(wanted: Mapping): Promise<Mapping>
  unmap(mapping: Mapping): Promise<void>
  close(): void
}

/** Whether `netrestrict` allows the address. */
export type Allows = (ip: string) => boolean

export function requireAllowed(ip: string, allows: Allows): void {
  if (!allows(ip)) throw new KeelsonError('NOT_ALLOWED', `${ip} is outside --netrestrict`)
}
