// Draws the benchmark's medians as an SVG: one panel for each workload, with a bar for each contender.

const LABELS = {
  groups: 'Lockgate, groupCommit',
  'shop-groups': 'Lockgate, groupCommit',
  version: 'Lockgate',
  shop: 'Lockgate',
  PostGraphile: 'PostGraphile, stored function',
  pgbench: 'pgbench, stored function',
}
const [WIDTH, LEFT, LONGEST, ROW] = [720, 200, 450, 20]

/** `panels` is a list of `{ title, rates }`, where `rates` has pairs of a contender and its rate. */
export function drawChart(caption, panels) {
  const shapes = [`<text x="12" y="24" font-size="15" font-weight="bold">${caption}</text>`]
  let y = 36
  for (const { title, rates } of panels) {
    const most = Math.max(...rates.map(([, rate]) => rate))
    y += ROW
    shapes.push(`<text x="12" y="${y}" font-weight="bold">${title}</text>`)
    for (const [name, rate] of rates) {
      const length = Math.round((rate / most) * LONGEST)
      y += ROW
      shapes.push(
        `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${LABELS[name] ?? name}</text>`,
        `<rect x="${LEFT}" y="${y - 12}" width="${length}" height="15" fill="${name.endsWith('groups') ? '#0969da' : '#afb8c1'}"/>`,
        `<text x="${LEFT + length + 6}" y="${y}">${Math.round(rate).toLocaleString('en')}</text>`,
      )
    }
    y += 10
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 8}" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>${caption}</title>
<rect width="100%" height="100%" fill="#fff"/>
${shapes.join('\n')}
</svg>
`
}
