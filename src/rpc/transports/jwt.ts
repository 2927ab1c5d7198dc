import type { IncomingMessage } from 'node:http'
import type { Bytes } from '../../primitives/bytes.ts'
import type { Clock } from '../../runtime/clock.ts'
import { messageOf } from '../../runtime/errors.ts'
import { loadPackage } from '../../runtime/loading.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Denial } from './access.ts'

export type Authenticator = (request: IncomingMessage) => Promise<Denial | undefined>

/** From the Engine API's specification. It counts both ways. */
const MAX_TOKEN_DRIFT_SECONDS = 60

const unauthorized = (reason: string): Denial => ({ status: 401, reason })

export function jwtAuthenticator(secret: Bytes, clock: Clock): Authenticator {
  // At once, while no flood of connections can have taken the descriptors that loading needs.
  const { jwtVerify } = loadPackage<typeof import('jose/jwt/verify')>('jose/jwt/verify')
  return async ({ headers }) => {
    const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1]
    if (!token) return unauthorized('missing token')
    const currentDate = new Date(clock.now())
    try {
      const { payload } = await jwtVerify(token, secret, { algorithms: ['HS256'], currentDate })
      if (payload.iat === undefined) return unauthorized('missing issued-at')
      const ageSeconds = Math.floor(currentDate.getTime() / SECOND_MS) - payload.iat
      if (Math.abs(ageSeconds) <= MAX_TOKEN_DRIFT_SECONDS) return undefined
      return unauthorized(ageSeconds > 0 ? 'stale token' : 'future token')
    } catch (error) {
      return unauthorized(`invalid token: ${messageOf(error)}`)
    }
  }
}
