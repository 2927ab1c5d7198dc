import { KeelsonError } from '../../runtime/errors.ts'
import type { Subscribable, Unsubscribe } from '../../runtime/feed.ts'
import type { NodeAccess } from '../node-access.ts'
import type { Service, Services } from '../services.ts'
import type { Scope } from './scope.ts'

export function createServices(): Services {
  const offered = new Map<string, unknown>()
  const find = <Api>({ service }: Service<Api>) => offered.get(service) as Api | undefined
  return {
    offer({ service }, api) {
      if (offered.has(service))
        throw new KeelsonError('SERVICE_TAKEN', `another plugin offers the service "${service}"`)
      offered.set(service, api)
      return () => void offered.delete(service)
    },
    find,
    get<Api>(wanted: Service<Api>) {
      if (offered.has(wanted.service)) return find(wanted) as Api
      throw new KeelsonError('NO_SERVICE', `no running plugin offers the service "${wanted.service}"`)
    },
  }
}

function isFeed(value: unknown): value is Subscribable<unknown> {
  return typeof value === 'object' && value !== null && 'subscribe' in value
}

/** The core's feeds call their listeners in the middle of its own work, so a plugin's error must stop here. */
function guardFeed(feed: Subscribable<unknown>, scope: Scope): Subscribable<unknown> {
  const guarded = (listener: (value: unknown) => unknown) => (value: unknown) => {
    try {
      const result = listener(value)
      if (result instanceof Promise) result.catch((error) => scope.fail(error))
    } catch (error) {
      scope.fail(error)
    }
  }
  return { subscribe: (listener) => scope.own(feed.subscribe(guarded(listener))) }
}

/** The part itself, but that the scope owns subscriptions to its feeds and what the `registering` methods return. */
function ownedBy<Part extends object>(scope: Scope, part: Part, registering: readonly (keyof Part)[] = []): Part {
  return new Proxy(part, {
    get(_, key) {
      const value: unknown = Reflect.get(part, key)
      if (isFeed(value)) return guardFeed(value, scope)
      if (typeof value !== 'function') return value
      if (!registering.includes(key as keyof Part)) return value.bind(part)
      return (...args: unknown[]) => scope.own(value.apply(part, args) as Unsubscribe)
    },
  })
}

export function scopeNodeAccess(node: NodeAccess, scope: Scope): NodeAccess {
  return {
    ...node,
    writer: ownedBy(scope, node.writer),
    network: ownedBy(scope, node.network, ['register', 'addCandidates']),
    eth: ownedBy(scope, node.eth, ['handle']),
    sync: ownedBy(scope, node.sync),
    services: ownedBy(scope, node.services, ['offer']),
  }
}
