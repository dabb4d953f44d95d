import { resolve } from 'node:path'
import { SetupError } from '../../support/errors.ts'
import { prepareBinaries } from './binaries.ts'
import { claim, type Rival } from './claim.ts'
import { type Layout, prepareFolder } from './folder.ts'
import { prepareData } from './initdb.ts'
import { unprivilegedUser } from './os-user.ts'
import { findPostmaster, HOST, type Postmaster, startPostmaster } from './postmaster.ts'
import { poll } from './processes.ts'

const WAIT_MS = 60_000

/** Two that start at the same instant both step back, so one look at a rival is not enough to give up. */
const LOOKS = 10

export interface EmbeddedOptions {
  /** For a short command: if another Lockgate serves this folder, use its server and leave it running. */
  attach?: boolean
  /** PostgreSQL's own settings, such as `max_connections`. */
  settings?: Record<string, string>
}

export interface EmbeddedServer {
  /** Connects as the superuser, and holds the password. */
  url: string
  notices: string[]
  stop(): Promise<void>
}

/** Starts a real PostgreSQL on a free loopback port, with its data in `folder`. */
export async function startEmbedded(folder: string, options: EmbeddedOptions = {}): Promise<EmbeddedServer> {
  try {
    return await start(resolve(folder), options)
  } catch (cause) {
    if (!(cause instanceof Error && 'syscall' in cause)) throw cause
    throw new SetupError(
      `The embedded PostgreSQL cannot use ${resolve(folder)} (${cause.message}). Run Lockgate in a folder that this user can write to, or use --database-url.`,
      { cause },
    )
  }
}

async function start(
  folder: string,
  { attach = false, settings = {} }: EmbeddedOptions,
): Promise<EmbeddedServer> {
  const notices: string[] = []
  const user = unprivilegedUser()
  const layout = prepareFolder(folder, user, notices)
  const url = (port: number) => `postgres://postgres:${layout.password}@${HOST}:${port}/postgres`
  const turn = await awaitTurn(layout, attach)
  if ('port' in turn) return { url: url(turn.port), notices, stop: async () => {} }

  let postmaster: Postmaster
  try {
    const binaries = prepareBinaries(user, notices)
    await prepareData(layout, binaries, user, settings.fsync !== 'off')
    postmaster = await startPostmaster(binaries.postgres, layout, user, settings)
  } catch (error) {
    turn.release()
    throw error
  }
  let stopping: Promise<void> | undefined
  return {
    url: url(postmaster.port),
    notices,
    stop: () => (stopping ??= postmaster.stop().finally(turn.release)),
  }
}

/** Resolves to the right to run the server, or to the port of a server to attach to. */
async function awaitTurn(layout: Layout, attach: boolean): Promise<{ release(): void } | { port: number }> {
  let rival: Rival | undefined
  let looks = 0
  const busy = () =>
    new SetupError(
      `Another Lockgate (process ${rival?.pid}) is using the embedded database in ${layout.folder}. Stop it, start this one in another folder, or use --database-url.`,
    )
  const turn = await poll(WAIT_MS, () => {
    const outcome = claim(layout.claims, attach ? 'brief' : 'serve')
    if ('release' in outcome) return outcome
    rival = outcome.rival
    if (rival.purpose === 'brief') return undefined
    if (!attach && ++looks >= LOOKS) throw busy()
    const running = attach ? findPostmaster(layout.data) : undefined
    return running?.ready ? running : undefined
  })
  if (!turn) throw busy()
  return turn
}
