import postgres from 'postgres'

/** Runs a statement on a connection of its own. */
export async function execute(url: string, statement: string) {
  const sql = postgres(url, { max: 1, onnotice: () => {} })
  try {
    return await sql.unsafe(statement)
  } finally {
    await sql.end()
  }
}

export const inDatabase = (url: string, name: string) =>
  Object.assign(new URL(url), { pathname: `/${name}` }).href

export async function majorVersion(url: string): Promise<number> {
  const [{ major }] = await execute(url, `select current_setting('server_version_num')::int / 10000 as major`)
  return major
}
