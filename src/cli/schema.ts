import { summarize } from '../catalog/notices.ts'
import type { Flags } from '../config/load.ts'
import { printGateway } from '../gateway.ts'
import { configure } from './configure.ts'
import { remark } from './output.ts'

export async function run(flags: Flags): Promise<void> {
  const { sdl, notices } = await printGateway((await configure(flags)).settings)
  remark('Note', summarize(notices))
  console.log(sdl.trimEnd())
}
