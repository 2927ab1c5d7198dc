import { defineFlags } from '../../plugin/flags.ts'

export const flags = defineFlags({
  staticnodes: {
    type: 'list',
    placeholder: 'ENODES',
    description: 'Nodes to stay connected to',
    gethKey: 'Node.P2P.StaticNodes',
  },
  trustednodes: {
    type: 'list',
    placeholder: 'ENODES',
    description: 'Nodes to let in even when the node is full',
    gethKey: 'Node.P2P.TrustedNodes',
  },
})
