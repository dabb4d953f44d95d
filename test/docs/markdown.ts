import { readFileSync } from 'node:fs'

/** The contents of a page's fenced blocks in one language, in order. */
export function blocks(page: string, language: string) {
  const fence = new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms')
  return [...readFileSync(page, 'utf8').matchAll(fence)].map(([, text]) => text)
}
