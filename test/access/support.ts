import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { text } from 'node:stream/consumers'
import { CompactSign, SignJWT } from 'jose'
import { afterAll, beforeAll, expect } from 'vitest'
import { onCitus, onServer } from '../support/database.ts'

export const secret = 'a shared key of at least thirty-two bytes'

export function sign(claims, key = new TextEncoder().encode(secret), header = { alg: 'HS256' }) {
  return new SignJWT(claims).setProtectedHeader(header).sign(key)
}

export const bearer = async (...token) => ({ authorization: `Bearer ${await sign(...token)}` })

/** Roles belong to the whole cluster, so each file has its own. Call it before making a database that uses them. */
export function roles(...names: string[]) {
  const suffix = randomBytes(4).toString('hex')
  const made = Object.fromEntries(names.map((name) => [name, `${name}_${suffix}`]))
  const forEach = (statement) => () => onServer(Object.values(made).map(statement).join(';'))
  // Citus connects to its workers as the role.
  beforeAll(forEach((role) => `create role ${role} ${onCitus ? 'login' : ''}`))
  afterAll(forEach((role) => `drop role ${role}`))
  return made
}

let operations = 0

/** The text of an operation that the gateway has not met, so that its next request is parsed and planned. */
export const fresh = (query: string) => `${query} # ${operations++}`

/** Sends an operation as a new one, and again once it has a plan. Both have to give the same reply. */
export async function sendTwice(gateway, query: string, variables?, headers?) {
  const unmet = fresh(query)
  const first = await gateway.send(unmet, variables, headers)
  const second = await gateway.send(unmet, variables, headers)
  expect(second).toEqual(first)
  return second
}

/** A request with headers that fetch does not let a caller set. Each of `chunks` is written by itself. */
export async function raw(url: string, headers, chunks: string[], method = 'POST') {
  const outgoing = request(url, { method, headers, agent: false })
  for (const chunk of chunks.slice(0, -1)) outgoing.write(chunk)
  const [response] = await once(outgoing.end(chunks.at(-1)), 'response')
  outgoing.on('error', () => {})
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

/** A token whose claims are this very text, which may hold numbers that JavaScript cannot. */
export async function bearerOfText(claims: string) {
  const token = new CompactSign(Buffer.from(claims)).setProtectedHeader({ alg: 'HS256' })
  return { authorization: `Bearer ${await token.sign(Buffer.from(secret))}` }
}

/** A view that shows a request its role and its claims, and the query that reads it. */
export const WHOAMI = `
  create view whoami as select current_user::text as role, current_setting('request.jwt.claims', true) as claims;
  grant select on whoami to public`
export const WHO = '{ whoamis { nodes { role claims } } }'
export const roleIn = (reply) => reply.data.whoamis.nodes[0].role
