import type { Flags } from '../config/load.ts'
import { migrateGateway } from '../gateway.ts'
import { configure } from './configure.ts'

export async function run(flags: Flags): Promise<void> {
  console.log(await migrateGateway((await configure(flags)).settings))
}
