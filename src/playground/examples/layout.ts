import { parse, print } from 'graphql'
import type { Example } from './example.ts'

const WIDTH = 46

/** Puts each argument of a line that is too long on a line of its own. */
function breakArguments(line: string): string {
  const [, indent = '', head, list = '', tail] = /^( *)([\w: ]+)\(([^()]+)\)(.*)$/.exec(line) ?? []
  if (line.length <= WIDTH || !head) return line
  const items = ['']
  let depth = 0
  for (const [token] of list.matchAll(/"(?:\\.|[^"\\])*"|, |./g)) {
    if (token === '{' || token === '[') depth++
    if (token === '}' || token === ']') depth--
    if (token === ', ' && depth === 0) items.push('')
    else items[items.length - 1] += token
  }
  return [`${indent}${head}(`, ...items.map((item) => `${indent}  ${item}`), `${indent})${tail}`].join('\n')
}

/** Lays a document out for a narrow editor. */
export function layOut(query: string): string {
  return print(parse(query)).split('\n').map(breakArguments).join('\n')
}

export function comment(text: string): string {
  const lines = text.replace(/\s+/g, ' ').match(new RegExp(`\\S.{0,${WIDTH - 4}}(?= |$)|\\S+`, 'g')) ?? []
  return lines.map((line) => `# ${line}\n`).join('')
}

export const documentOf = ({ expect, query }: Example) => `${comment(expect)}${layOut(query)}\n`
