// Writes the two files that are generated and committed. A test fails when either is stale.
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { configJsonSchema } from '../dist/config/json-schema.js'

writeFileSync('lockgate.schema.json', `${JSON.stringify(configJsonSchema(), null, 2)}\n`)
writeFileSync('schema.graphql', execFileSync(process.execPath, ['dist/cli/main.js', 'schema']))
