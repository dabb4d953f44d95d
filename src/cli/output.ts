/** Rows of cells as indented lines, in aligned columns. */
export function columns(rows: string[][]): string {
  const widths = (rows[0] ?? []).map((_, index) => Math.max(...rows.map((row) => row[index]?.length ?? 0)))
  const line = (row: string[]) => row.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join('  ')
  return rows.map((row) => `  ${line(row).trimEnd()}`).join('\n')
}

/** Remarks go to standard error, so that standard output can be piped. */
export function remark(kind: 'Warning' | 'Note', lines: readonly string[]): void {
  for (const line of lines) console.error(`${kind}: ${line}`)
}
