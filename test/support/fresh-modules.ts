import { vi } from 'vitest'

// Test files share their worker's process, so that packages are loaded once. This runs before each file, and
// gives it the project's own modules afresh, with a real clock and the real environment.
vi.resetModules()
vi.useRealTimers()
vi.unstubAllEnvs()
