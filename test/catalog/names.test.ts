import { expect, test } from 'vitest'
import { fieldsOf, sharedGateway } from '../api/shared-gateway.ts'
import { clashingNames } from '../fixtures/schemas/clashing-names.ts'

const { gateway } = sharedGateway(clashingNames)
const notice = (pattern) => expect(gateway.notices).toContainEqual(expect.stringMatching(pattern))

test('types are singular, and a list whose plural is its singular ends in List', () => {
  expect(fieldsOf(gateway, 'Query')).toMatchObject({
    invoiceLine: 'InvoiceLine',
    invoiceLines: 'InvoiceLineConnection!',
    sheep: 'Sheep',
    sheepList: 'SheepConnection!',
  })
})

test('a table gives way to a built-in name, and to a table that sorts before it', () => {
  expect(fieldsOf(gateway, 'Query')).toMatchObject({ query: 'Query_', stock: 'Stock', stock_: 'Stock_' })
  notice(/Query_.*tables\.queries\.as/)
  notice(/Stock_.*tables\.stocks\.as/)
})

test('of two tables with one name, the schema listed first keeps it', () => {
  expect(fieldsOf(gateway, 'Sheep_')).toHaveProperty('shorn')
  notice(/Sheep_.*tables\.archive\.sheep\.as/)
})

test('columns that collide or cannot be spelled are renamed, each with a line', () => {
  const names = ['id', 'userId', 'userId_', 'version', '_', '_1st', '_version', '_lockMode', '_computed']
  expect(Object.keys(fieldsOf(gateway, 'Stock'))).toEqual(names)
  notice(/userId_.*tables\.stock\.columns\.userId\.as/)
  notice(/_1st.*tables\.stock\.columns\.1st\.as/)
})

test('a name in another script is transliterated', async () => {
  notice(/Tovary.*tables\.товары\.as/)
  expect(await gateway.data('{ tovary(by: {id: 1}) { id } }')).toEqual({ tovary: null })
})

test('a composite key gives way to a column with its name', () => {
  expect(Object.keys(fieldsOf(gateway, 'PairKey'))).toEqual(['aB_', 'aB'])
  notice(/aB_.*tables\.pairs\.columns\.a\.as/)
})

test('a table without columns is left out, and does not stop start-up', () => {
  notice(/nothing is not served/)
})
