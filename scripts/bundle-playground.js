// Bundles src/playground for the browser, and writes the licences of what went into the bundle beside it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const OUT = 'dist/playground'
const NOTICES = 'THIRD-PARTY-NOTICES.txt'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

function noticeOf(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const texts = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|notice|copying)/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8').trim())
  const by = author ? `, by ${author.name ?? author}` : ''
  return [`${name} ${version} (${license}${by})`, ...texts].join('\n\n')
}

/** GraphiQL's style sheet embeds two fonts without their licences. The system's fonts take their place. */
const withoutFonts = {
  name: 'without-fonts',
  setup({ onLoad }) {
    onLoad({ filter: /\.css$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(/@font-face\s*{[^}]*}/g, ''),
      loader: 'css',
    }))
  },
}

const banner = `/*! The licences of the bundled packages are in ${NOTICES}. */`
const { metafile } = await build({
  entryPoints: ['src/playground/main.tsx'],
  outdir: OUT,
  bundle: true,
  minify: true,
  target: 'es2022',
  metafile: true,
  banner: { js: banner, css: banner },
  plugins: [withoutFonts],
  logLevel: 'error',
})

const folders = Object.keys(metafile.inputs).flatMap(
  (file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? [],
)
const notices = [...new Set(folders)].sort().map(noticeOf)
writeFileSync(
  join(OUT, NOTICES),
  `${['The playground bundles these packages.', ...notices].join(`\n\n${'-'.repeat(80)}\n\n`)}\n`,
)
