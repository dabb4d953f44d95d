import { createHash, randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import type { Plugin } from 'graphql-yoga'
import type { Facts } from '../playground/facts.ts'
import { LockgateError } from '../support/errors.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import type { Authenticate } from './auth.ts'
import { errorResponse } from './respond.ts'

/** The same folder whether this module runs from `src` or from `dist`. */
const BUNDLE = new URL('../../dist/playground/', import.meta.url)
const MEDIA_TYPES = new Map([
  ['main.js', 'text/javascript; charset=utf-8'],
  ['main.css', 'text/css; charset=utf-8'],
])
const NO_SNIFFING = { 'x-content-type-options': 'nosniff' }

/** Its links are only a query string, so they hold under whatever path a proxy gives the page. */
function page(): Response {
  // GraphiQL's dialogs add one style element.
  const nonce = randomBytes(16).toString('base64')
  const policy = [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ]
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Lockgate</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="?playground=main.css" nonce="${nonce}">
<script src="?playground=main.js" defer></script>
<div id="root"><noscript>Lockgate's playground, which is GraphiQL, needs JavaScript.</noscript></div>
</html>
`
  return new Response(html, {
    headers: {
      ...NO_SNIFFING,
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': policy.join('; '),
      'referrer-policy': 'same-origin',
      'cache-control': 'no-store',
    },
  })
}

async function loadAsset(name: string) {
  const plain = await readFile(new URL(name, BUNDLE))
  const etag = `W/"${createHash('sha256').update(plain).digest('base64url')}"`
  return { plain, zipped: await promisify(gzip)(plain), etag }
}

/** Serves the page and its files to anybody, and what it says of the tables only to a caller of the API. */
export function usePlayground(facts: (caller: Caller) => Facts, authenticate: Authenticate): Plugin {
  const assets = new Map<string, ReturnType<typeof loadAsset>>()

  async function asset(name: string, mediaType: string, asked: Headers): Promise<Response> {
    const loading = assets.get(name) ?? loadAsset(name)
    assets.set(name, loading)
    const file = await loading.catch(() => void assets.delete(name))
    if (!file) {
      const advice = 'The playground is not built. Run "npm run build".'
      return errorResponse(new LockgateError('INTERNAL_ERROR', advice), 500)
    }
    const headers = {
      ...NO_SNIFFING,
      'content-type': mediaType,
      'cache-control': 'no-cache',
      vary: 'accept-encoding',
      etag: file.etag,
    }
    if (asked.get('if-none-match') === file.etag) return new Response(null, { status: 304, headers })
    return /\bgzip\b(?!;\s*q=0(?![.\d]*[1-9]))/.test(asked.get('accept-encoding') ?? '')
      ? new Response(file.zipped, { headers: { ...headers, 'content-encoding': 'gzip' } })
      : new Response(file.plain, { headers })
  }

  async function factsFor(asked: Headers): Promise<Response> {
    try {
      const data = facts(await authenticate(asked.get('authorization')))
      return Response.json({ data }, { headers: { ...NO_SNIFFING, 'cache-control': 'no-store' } })
    } catch (error) {
      if (error instanceof LockgateError) return errorResponse(error, 401)
      throw error
    }
  }

  return {
    onRequest({ request: { method, headers }, url, endResponse }) {
      if (method !== 'GET' || !/^\/graphql\/?$/.test(url.pathname)) return undefined
      const part = url.searchParams.get('playground') ?? ''
      const mediaType = MEDIA_TYPES.get(part)
      if (mediaType) return asset(part, mediaType, headers).then(endResponse)
      if (part === 'facts') return factsFor(headers).then(endResponse)
      return headers.get('accept')?.includes('text/html') ? endResponse(page()) : undefined
    },
  }
}
