import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import { LEFT_OUT } from './test/citus/left-out.ts'
import { DEBIAN_15 } from './test/support/citus.ts'

const SERVER = 'test/support/global-setup.ts'

/** These drive a browser, install packages as a user does, or start and kill whole processes. */
const SYSTEM = [
  'test/{package,playground,shop,torture}/**/*.test.ts',
  'test/cli/commands.test.ts',
  'test/library/package.test.ts',
  'test/reload/command.test.ts',
]

/** Tests that use no database, or only an embedded one, or whose subject is the gateway's own logic. */
const SAME_ON_EVERY_SERVER = [
  'test/architecture.test.ts',
  'test/access/{browsers,issuer-keys,role-claims,routes,tokens,traces}.test.ts',
  'test/batching/{deadlocks,differential,plan-cache}.test.ts',
  'test/cli/usage.test.ts',
  'test/faults/black-hole.test.ts',
  'test/groups/serial-order.test.ts',
  'test/language/races.test.ts',
  'test/limits/{bulk,work}.test.ts',
  'test/locking/{beyond-openjpa,interleavings,openjpa}.test.ts',
  'test/operations/{edits,files}.test.ts',
  'test/transactions/stuck-row.test.ts',
  'test/{clients,config,deployment,embedded,http,reload}/**',
]

/** What `vitest --mode` chooses between. A new folder of tests belongs to the first two. */
const SUITES = {
  test: { exclude: ['test/{citus,compat,postgres-15}/**', ...SYSTEM] },
  'postgres-15': { exclude: ['test/{citus,compat}/**', ...SYSTEM, ...SAME_ON_EVERY_SERVER] },
  groups: {
    include: ['test/{access,api,managers,operations,tpcc}/**/*.test.ts'],
    exclude: ['test/operations/{edits,files}.test.ts'],
    env: { TEST_GROUPS: 'on' },
  },
  citus: {
    include: ['test/{access,citus,locking,managers,operations,tpcc,transactions}/**/*.test.ts'],
    globalSetup: 'test/citus/global-setup.ts',
    testNamePattern: new RegExp(`^(?!.*(${LEFT_OUT.join('|')}))`),
    maxWorkers: 2,
    testTimeout: 300_000,
  },
  system: { include: SYSTEM },
  compat: {
    include: ['test/compat/**/*.test.ts'],
    globalSetup: [SERVER, 'test/compat/global-setup.ts'],
    // A release is built already, so Node loads it as it is.
    server: { deps: { external: [/lockgate-releases-/] } },
  },
}

export default defineConfig(({ mode }) => {
  if (!(mode in SUITES)) throw new Error(`--mode is one of ${Object.keys(SUITES).join(', ')}.`)
  if (mode === 'postgres-15' || mode === 'citus') process.env.TEST_POSTGRES_BIN ||= DEBIAN_15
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
      // Many tests wait for a timeout or a process, so two cores keep three workers busy.
      maxWorkers: 3,
      isolate: false,
      setupFiles: 'test/support/before-each-file.ts',
      // These only end a test that hangs, so they are long enough for a busy machine.
      testTimeout: 60_000,
      hookTimeout: 60_000,
      ...SUITES[mode],
    },
  }
})
