import type { AnyLockManager } from '../locking/manager.ts'
import { environmentLayers, readDotenv, type Variables } from './environment.ts'
import { findConfigFile, readConfigFile } from './file.ts'
import { layerOf, mergeLayers } from './layers.ts'
import { type Resolved, resolveConfig } from './resolve.ts'
import type { OriginOf } from './types.ts'

/** The flags that set a config key. */
const FLAG_KEYS = { 'database-url': 'databaseUrl', 'lock-manager': 'lockManager', host: 'host', port: 'port' }

export type Flags = Partial<Record<keyof typeof FLAG_KEYS | 'config' | 'watch', string>>

export interface LoadedConfig extends Resolved<AnyLockManager> {
  /** The config file, as the user would name it. */
  file: string | undefined
  /** The merged config, before validation and defaults. */
  config: unknown
  originOf: OriginOf
}

/** Flags win over the environment, which wins over `.env`, which wins over the config file. */
export async function loadConfig(
  flags: Flags,
  environment: Variables,
  folder: string,
): Promise<LoadedConfig> {
  const warnings: string[] = []
  const file = flags.config ?? findConfigFile(folder, warnings)
  const { config, originOf } = mergeLayers([
    ...(file === undefined ? [] : [await readConfigFile(file, folder)]),
    ...environmentLayers(readDotenv(folder), ' in .env', folder, warnings),
    ...environmentLayers(environment, '', folder, warnings),
    ...Object.entries(FLAG_KEYS).flatMap(([flag, key]) => {
      const value = flags[flag as keyof Flags]
      return value === undefined ? [] : layerOf([key], value, { label: `--${flag}`, folder })
    }),
  ])
  const resolved = await resolveConfig(config, originOf)
  return { ...resolved, warnings: [...warnings, ...resolved.warnings], file, config, originOf }
}
