import type { TestProject } from 'vitest/node'
import { startCitus } from '../support/citus.ts'
import { majorVersion } from '../support/execute.ts'

const TEMPLATE = 'lockgate_citus_template'
const SETTINGS = { autovacuum: 'off', max_connections: 300, shared_buffers: '64MB' }

/** Each test copies the template on all three nodes, which gives it a cluster of its own. */
export default async function setup(project: TestProject) {
  const { nodes, coordinator, remove } = await startCitus(TEMPLATE, SETTINGS)
  for (const { sql } of nodes) {
    await sql.unsafe(`alter database ${TEMPLATE} allow_connections false`)
    await sql`select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = ${TEMPLATE}`
  }
  project.provide('postgresUrl', coordinator.url)
  project.provide('postgresVersion', await majorVersion(coordinator.url))
  project.provide('speaksGerman', false)
  project.provide(
    'citusNodes',
    nodes.map(({ url }) => url),
  )
  return remove
}
