import { createHash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { ApolloClient, ApolloLink, HttpLink, InMemoryCache } from '@apollo/client'
import { BatchHttpLink } from '@apollo/client/link/batch-http'
import { PersistedQueryLink } from '@apollo/client/link/persisted-queries'
import { codegen } from '@graphql-codegen/core'
import * as typedDocumentNode from '@graphql-codegen/typed-document-node'
import * as typescriptOperations from '@graphql-codegen/typescript-operations'
import { Client, cacheExchange, fetchExchange } from '@urql/core'
import { transform } from 'esbuild'
import { parse } from 'graphql'
import { expect, test } from 'vitest'
import { setUpBank } from '../operations/bank.ts'

const DEMO = readdirSync('operations').map((name) => readFileSync(`operations/${name}`, 'utf8'))
const sha256 = (text) => createHash('sha256').update(text).digest('hex')

/** The documents that GraphQL Code Generator makes of the files. */
async function generate(texts) {
  const source = await codegen({
    filename: 'generated.ts',
    schema: parse(readFileSync('schema.graphql', 'utf8')),
    documents: texts.map((text) => ({ document: parse(text) })),
    config: { useTypeImports: true },
    plugins: [{ operations: {} }, { documents: {} }],
    pluginMap: { operations: typescriptOperations, documents: typedDocumentNode },
  })
  const { code } = await transform(source, { loader: 'ts' })
  return import(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`)
}

function apollo(link) {
  const client = new ApolloClient({ link, cache: new InMemoryCache() })
  const outcome = (asking) =>
    asking.then(
      ({ data }) => data,
      (error) => error.errors[0].extensions.code,
    )
  return {
    query: (query) => outcome(client.query({ query })),
    mutate: (mutation, variables) => outcome(client.mutate({ mutation, variables, fetchPolicy: 'no-cache' })),
  }
}

/** Each client, and how many HTTP requests it needs for two mutations at once and then two queries. */
const CLIENTS = [
  ["Apollo's plain link", 4, (options) => apollo(new HttpLink(options))],
  [
    "Apollo's persisted-query link",
    4,
    (options) =>
      apollo(
        ApolloLink.from([
          new PersistedQueryLink({ sha256, useGETForHashedQueries: true }),
          new HttpLink(options),
        ]),
      ),
  ],
  [
    "Apollo's persisted-query link, with hashes of its own",
    8,
    (options) =>
      apollo(
        ApolloLink.from([
          new PersistedQueryLink({ sha256: (text) => sha256(`${text}!`) }),
          new HttpLink(options),
        ]),
      ),
  ],
  [
    "Apollo's batch link",
    2,
    (options) => apollo(new BatchHttpLink({ ...options, batchMax: 2, batchInterval: 30_000 })),
  ],
  [
    'urql',
    4,
    ({ uri, headers, fetch }) => {
      const client = new Client({
        url: uri,
        fetch,
        fetchOptions: { headers },
        exchanges: [cacheExchange, fetchExchange],
      })
      const outcome = ({ data, error }) => error?.graphQLErrors[0].extensions.code ?? data
      return {
        query: (query) => client.query(query, {}).then(outcome),
        mutate: (mutation, variables) => client.mutation(mutation, variables).then(outcome),
      }
    },
  ],
]

test.each(CLIENTS)("%s runs the documents generated from the demo's folder", async (_, requests, connect) => {
  const { start, own, payroll } = await setUpBank()
  const operations = DEMO.map(own)
  const gateway = await start({ operations, onlyOperations: true })
  const { TransferDocument, MyAccountDocument, PricesDocument } = await generate(operations)
  let sent = 0
  const counted = (...request) => {
    sent++
    return fetch(...request)
  }
  const client = connect({ uri: gateway.url, headers: payroll, fetch: counted })
  expect(
    await Promise.all(
      ['5', '-5'].map((amount) => client.mutate(TransferDocument, { from: 2, to: 3, amount })),
    ),
  ).toEqual([{ debit: { balance: '995.00', __typename: 'Account' } }, 'CONDITION_FAILED'])
  const [{ account }, { stocks }] = await Promise.all([MyAccountDocument, PricesDocument].map(client.query))
  expect([account.balance, stocks.nodes[0].market.code, sent]).toEqual(['995.00', 'NORTH', requests])
})
