import { type Flags, type LoadedConfig, loadConfig } from '../config/load.ts'
import { remark } from './output.ts'

/** The config of this process, with its warnings printed. */
export async function configure(flags: Flags): Promise<LoadedConfig> {
  const loaded = await loadConfig(flags, process.env, process.cwd())
  remark('Warning', loaded.warnings)
  return loaded
}
