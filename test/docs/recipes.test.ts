import { expect, test } from 'vitest'
import { migrate } from '../../src/database/idempotency-table.ts'
import { setUp } from '../support/gateway.ts'
import { blocks } from './markdown.ts'

const PAGE = 'docs/recipes.md'

test.each(['none', 'version', 'pessimistic', 'mixed'])(
  'the recipes give the replies shown, under %s',
  async (lockManager) => {
    const { db, another } = await setUp({ lockManager })
    await db.sql.unsafe(blocks(PAGE, 'sql')[0])
    await migrate(db.sql)
    const gateway = await another()
    const [requests, json] = [blocks(PAGE, 'graphql'), blocks(PAGE, 'json').map((text) => JSON.parse(text))]
    expect(json).toHaveLength(requests.length * 2)
    let id
    for (const [index, request] of requests.entries()) {
      const [variables, expected] = json.slice(index * 2)
      const headers = Object.fromEntries(
        [...request.matchAll(/^# ([\w-]+): (.+)$/gm)].map(([, name, value]) => [
          name,
          value.replace('<id>', id),
        ]),
      )
      const reply = await gateway.send(request, variables, headers)
      expect(reply).toMatchObject(expected)
      id = reply.data.beginTransaction?.id

      if (headers['Idempotency-Key']) expect(await gateway.send(request, variables, headers)).toEqual(reply)
      if (request.includes('expectCount'))
        expect((await gateway.send(request, variables)).code).toBe('CONDITION_FAILED')
      if (request.includes('expectVersion'))
        expect((await gateway.send(request, variables)).code).toBe('VERSION_CONFLICT')
    }
  },
)
