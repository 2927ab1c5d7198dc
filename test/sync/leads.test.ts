import { expect, test, vi } from 'vitest'
import { Leads } from '../../src/sync/leads.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'

test('rests that are no fault of a lead do not count toward dropping it', () => {
  const leads = new Leads({}, {}, new SimulatedClock())
  const peer = { penalise: vi.fn() }
  leads.rest(peer)
  leads.rest(peer)
  leads.failed(peer, 'once')
  expect(peer.penalise).not.toHaveBeenCalled()
  leads.failed(peer, 'twice')
  expect(peer.penalise).toHaveBeenCalledExactlyOnceWith('useless', 'twice')
})
