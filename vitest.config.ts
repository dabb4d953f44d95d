import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const DEBIAN_15 = '/usr/lib/postgresql/15/bin'
const SERVER = 'test/support/global-setup.ts'

/** Tests that use no database, or only an embedded one, or whose subject is the browser or the package. */
const SAME_ON_EVERY_SERVER = [
  'test/architecture.test.ts',
  'test/cli/{commands,usage}.test.ts',
  'test/library/package.test.ts',
  'test/{config,embedded,package,playground,torture}/**',
]

/** What `vitest --mode` chooses between. A new folder of tests belongs to the first two. */
const SUITES = {
  test: { exclude: ['test/{compat,postgres-15}/**'] },
  'postgres-15': { exclude: ['test/compat/**', ...SAME_ON_EVERY_SERVER] },
  compat: {
    include: ['test/compat/**/*.test.ts'],
    globalSetup: [SERVER, 'test/compat/global-setup.ts'],
    // A release is built already, so Node loads it as it is.
    server: { deps: { external: [/lockgate-releases-/] } },
  },
}

export default defineConfig(({ mode }) => {
  if (!(mode in SUITES)) throw new Error(`--mode is one of ${Object.keys(SUITES).join(', ')}.`)
  if (mode === 'postgres-15') process.env.TEST_POSTGRES_BIN ||= DEBIAN_15
  return {
    resolve: {
      alias: [
        { find: /^lockgate$/, replacement: fileURLToPath(new URL('src/index.ts', import.meta.url)) },
        // Vite would pick graphql's ES build for our code, while Node gives Yoga and Pothos the CommonJS one.
        { find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') },
      ],
    },
    test: {
      include: ['test/**/*.test.ts'],
      globalSetup: SERVER,
      maxWorkers: 2,
      isolate: false,
      setupFiles: 'test/support/fresh-modules.ts',
      // These only end a test that hangs, so they are long enough for a busy machine.
      testTimeout: 60_000,
      hookTimeout: 60_000,
      ...SUITES[mode],
    },
  }
})
