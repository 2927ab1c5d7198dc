import type { Unsubscribe } from '../runtime/feed.ts'

declare const offers: unique symbol

/** Names an object that one in-process plugin offers to others. */
export interface Service<Api> {
  readonly service: string
  readonly [offers]?: Api
}

/** @example export const Greeter = defineService<{ greet(name: string): string }>('greeter') */
export function defineService<Api>(name: string): Service<Api> {
  return { service: name }
}

export interface Services {
  /** It is withdrawn when its plugin stops. */
  offer<Api>(service: Service<Api>, api: Api): Unsubscribe
  /** Undefined while nobody offers it. */
  find<Api>(service: Service<Api>): Api | undefined
  /** Throws `NO_SERVICE`. To be sure of it in `start`, name its plugin in `startWhen.plugins`. */
  get<Api>(service: Service<Api>): Api
}
