import { vi } from 'vitest'

// Test files share their worker's process, so that modules are loaded and optimised once. This runs before each
// file, and gives it a real clock and the real environment.
vi.useRealTimers()
vi.unstubAllEnvs()

// browser.ts adds a hook to the file that loads it, so each file has to load it anew.
if (process.env.MODE === 'system') vi.resetModules()
