import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'

/** The commits that have been released. Each new release adds a line, and every test here then runs against it. */
const RELEASES = ['1d581644bec55ab965a1350e291bc45da930a94d']

declare module 'vitest' {
  interface ProvidedContext {
    /** Each release's short commit id, and the folder in which its files have been built. */
    releases: [commit: string, folder: string][]
  }
}

export default function setup(project: TestProject): () => void {
  const repository = project.config.root
  const parent = mkdtempSync(join(tmpdir(), 'lockgate-releases-'))
  const remove = () => rmSync(parent, { recursive: true })
  try {
    project.provide(
      'releases',
      RELEASES.map((commit) => [commit.slice(0, 7), build(repository, commit, join(parent, commit))]),
    )
  } catch (error) {
    remove()
    throw error
  }
  return remove
}

function build(repository: string, commit: string, folder: string): string {
  const archive = `${folder}.tar`
  run(
    repository,
    ['git', 'archive', `--output=${archive}`, commit],
    `The released commit ${commit} cannot be read from git's history, so compatibility with it cannot be tested. ` +
      'Run this in a full clone. A shallow one becomes full with "git fetch --unshallow".',
  )
  mkdirSync(folder)
  run(folder, ['tar', '-xf', archive], `The release ${commit} cannot be unpacked.`)
  // The release's own set-up script is not run, because it would install over these packages.
  symlinkSync(join(repository, 'node_modules'), join(folder, 'node_modules'))
  run(
    folder,
    [join(repository, 'node_modules/.bin/tsc'), '--noCheck'],
    `The release ${commit} does not build.`,
  )
  return folder
}

function run(cwd: string, [command, ...args]: string[], complaint: string): void {
  const { status, error, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8' })
  if (status !== 0) throw new Error(`${complaint}\n${error?.message ?? stdout + stderr}`)
}
