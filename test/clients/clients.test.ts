import { execFile } from 'node:child_process'
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { ApolloClient, HttpLink, InMemoryCache } from '@apollo/client'
import { codegen } from '@graphql-codegen/core'
import * as typedDocumentNode from '@graphql-codegen/typed-document-node'
import * as typescriptOperations from '@graphql-codegen/typescript-operations'
import { Client, cacheExchange, fetchExchange } from '@urql/core'
import { parse, separateOperations } from 'graphql'
import { describe, expect, onTestFinished, test } from 'vitest'
import { setUp } from '../support/gateway.ts'

const document = parse(await readFile('test/clients/operations.graphql', 'utf8'))
const { Hold, Reprice, Open, Save } = separateOperations(document)

/** Each client behind the same two calls. Both resolve to the data, or to the code of the error. */
const CLIENTS = {
  'Apollo Client'(uri) {
    const client = new ApolloClient({ link: new HttpLink({ uri }), cache: new InMemoryCache() })
    return {
      query: async (query, variables) =>
        (await client.query({ query, variables, fetchPolicy: 'network-only' })).data,
      mutate: (mutation, variables, headers?) =>
        client.mutate({ mutation, variables, context: { headers } }).then(
          ({ data }) => data,
          (error) => error.errors[0].extensions.code,
        ),
    }
  },
  urql(url) {
    const client = new Client({ url, exchanges: [cacheExchange, fetchExchange] })
    return {
      query: async (query, variables) =>
        (await client.query(query, variables, { requestPolicy: 'network-only' })).data,
      async mutate(mutation, variables, headers?) {
        const { data, error } = await client.mutation(mutation, variables, { fetchOptions: { headers } })
        return error ? error.graphQLErrors[0].extensions.code : data
      },
    }
  },
}

const symbol = 'ACME'
const plusOne = ({ price }) => (Number(price) + 1).toFixed(2)

describe.each(Object.entries(CLIENTS))('%s', (_, connect) => {
  test('loses none of eight concurrent locked read-modify-writes', async () => {
    const { gateway } = await setUp({ lockManager: 'pessimistic' })
    const client = connect(gateway.url)
    async function raise() {
      const { beginTransaction, stock } = await client.mutate(Hold, { symbol })
      await client.mutate(
        Reprice,
        { symbol, price: plusOne(stock) },
        { 'Lockgate-Transaction': beginTransaction.id },
      )
    }
    await Promise.all(Array.from({ length: 8 }, raise))
    expect((await client.query(Open, { symbol })).stock.price).toBe('108.00')
  })

  test('recovers from a version conflict by reading again', async () => {
    const { db, gateway } = await setUp()
    const client = connect(gateway.url)
    const save = ({ stock }) =>
      client.mutate(Save, { symbol, price: plusOne(stock), version: stock._version })
    const stale = await client.query(Open, { symbol })
    await db.sql`update stocks set price = 200, lock_version = lock_version + 1 where symbol = ${symbol}`
    expect(await save(stale)).toBe('VERSION_CONFLICT')
    expect((await save(await client.query(Open, { symbol }))).updateStock).toMatchObject({
      price: '201.00',
      _version: '2',
    })
  })
})

test('GraphQL Code Generator makes types for these operations, and both clients compile with them', async () => {
  await mkdir('node_modules/.cache', { recursive: true })
  const folder = await mkdtemp('node_modules/.cache/codegen-')
  onTestFinished(() => rm(folder, { recursive: true }))
  const generated = await codegen({
    filename: 'generated.ts',
    schema: parse(await readFile('schema.graphql', 'utf8')),
    documents: [{ document }],
    config: { scalars: { Decimal: 'string', RowVersion: 'string' }, useTypeImports: true },
    plugins: [{ operations: {} }, { documents: {} }],
    pluginMap: { operations: typescriptOperations, documents: typedDocumentNode },
  })
  await writeFile(join(folder, 'generated.mts'), generated)
  await writeFile(
    join(folder, 'use.mts'),
    `import type { ApolloClient } from '@apollo/client'
    import type { Client } from '@urql/core'
    import { HoldDocument, SaveDocument } from './generated.mjs'

    export async function use(apollo: ApolloClient, urql: Client) {
      const held = await apollo.mutate({ mutation: HoldDocument, variables: { symbol: 'ACME' } })
      const saved = await urql.mutation(SaveDocument, { symbol: 'ACME', price: '1.00', version: '0' })
      // @ts-expect-error: the version is required
      await urql.mutation(SaveDocument, { symbol: 'ACME', price: '1.00' })
      return [held.data?.beginTransaction.id, saved.data?.updateStock._version] satisfies (string | undefined)[]
    }`,
  )
  const flags = ['--ignoreConfig', '--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext']
  const compiled = await promisify(execFile)('node_modules/.bin/tsc', [
    ...flags,
    join(folder, 'use.mts'),
  ]).catch((failure) => failure)
  expect([compiled.stdout, compiled.code]).toEqual(['', undefined])
})
