declare module '*.css'

/** Not in every browser yet. */
interface JSON {
  rawJSON?(text: string): unknown
}
