import type { EditorContextType } from '@graphiql/react'
import { Lexer, Source, TokenKind } from 'graphql'

type Editor = NonNullable<EditorContextType['queryEditor']>
type Lint = (text: string, options: unknown, editor: Editor) => { message: string }[]
/** CodeMirror's typings leave this out. */
type WithHelpers = Editor & { getHelper(position: object, kind: 'lint'): Lint }

/** The `$names` inside a document's strings. */
function namedInStrings(text: string): string[] {
  const [lexer, names] = [new Lexer(new Source(text)), [] as string[]]
  for (let token = lexer.advance(); token.kind !== TokenKind.EOF; token = lexer.advance())
    if (token.kind === TokenKind.STRING || token.kind === TokenKind.BLOCK_STRING)
      names.push(...(token.value.match(/\$\w+/g) ?? []))
  return names
}

/** Keeps the editor from calling a variable unused that an expression uses. GraphiQL has no way to drop a rule. */
export function allowVariablesInStrings(editor: Editor): void {
  editor.state.lint.options.getAnnotations = ((text, options) => {
    const lint = (editor as WithHelpers).getHelper({ line: 0, ch: 0 }, 'lint')
    return lint(text, options, editor).filter(({ message }) => {
      const [, name] = /^Variable "(\$\w+)" is never used/.exec(message) ?? []
      return !name || !namedInStrings(text).includes(name)
    })
  }) satisfies Lint
}
