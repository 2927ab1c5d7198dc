import { definePlugin } from '../../plugin/plugin.ts'

export default definePlugin({
  name: 'config',
  description: 'The dumpconfig and plugins commands',
  commands: [
    {
      name: 'dumpconfig',
      usage: '[FILE]',
      description: 'Print the effective settings as TOML that --config reads',
      run: async (context) => (await import('./dump-config.ts')).dumpConfig(context),
    },
    {
      name: 'plugins',
      description: 'List built-in plugins, and installed packages that declare themselves plugins',
      run: async (context) => (await import('./list-plugins.ts')).listPlugins(context),
    },
  ],
})
