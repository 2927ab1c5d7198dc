export default {
  name: 'hello',
  isolated: true, // its own process; leave out to share the node's
  start(context) {
    context.rpc.add('hello_pid', () => process.pid)
  },
}
