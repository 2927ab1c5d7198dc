import { defineService } from '../../plugin/services.ts'

/** Offered by the plugin `dashboard`. */
export const Dashboard = defineService<{
  readonly url: string
  /** Draws the node whose dashboard is at this URL as a member of our network. What it reports is believed. */
  watch(url: string): void
}>('dashboard')
