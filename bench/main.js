// Installs the peers if they are missing, and runs a benchmark on the Node that PostGraphile needs.
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const cwd = fileURLToPath(new URL('.', import.meta.url))
const node = `${cwd}node_modules/node/bin/node`
const run = (command, args) => spawnSync(command, args, { cwd, stdio: 'inherit' }).status ?? 1

if (!existsSync(node) && run('npm', ['ci']) !== 0) process.exit(1)
process.exit(run(node, process.argv.slice(2)))
