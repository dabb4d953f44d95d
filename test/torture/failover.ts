import { parse } from 'yaml'
import { blocks } from '../docs/markdown.ts'
import { startServer } from '../support/cluster.ts'
import { eventually } from './faults.ts'

const DOCUMENTED = parse(
  blocks('docs/deployment.md', 'yaml').find((text) => text.includes('db2')),
).databaseUrl
const SETTINGS = { fsync: 'on', wal_keep_size: '1GB', shared_buffers: '64MB' }

/** A primary and a synchronous standby, which change places at each failover. The gateways' URL names both. */
export async function startPair() {
  const servers = [await startServer({ settings: SETTINGS }), await startServer({ settings: SETTINGS })]
  let [primary, standby] = servers
  const hosts = servers.map(({ port }) => `127.0.0.1:${port}`).join()

  async function attachStandby() {
    await standby.follow(primary)
    await primary.sql`alter system set synchronous_standby_names = '*'`
    await primary.sql`select pg_reload_conf()`
    await eventually('The standby never became synchronous.', async () => {
      return (await primary.sql`select from pg_stat_replication where sync_state = 'sync'`).length > 0
    })
    // Once this commit has waited for the standby, that has all the commits which did not.
    await primary.sql.unsafe('create table caught_up (); drop table caught_up')
  }

  await attachStandby()
  return {
    folder: primary.socketFolder,
    get sql() {
      return primary.sql
    },
    urlFor: (login) => DOCUMENTED.replace(/\/\/.*\/app/, `//${login}@${hosts}/postgres`),
    killPrimary: () => primary.kill(),
    async promote() {
      ;[primary, standby] = [standby, primary]
      await primary.sql`select pg_promote()`
    },
    attachStandby,
    remove: () => Promise.all(servers.map((server) => server.remove())),
  }
}
