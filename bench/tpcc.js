// A mix derived from TPC-C, on the tables and terminals of examples/tpcc.
import assert from 'node:assert/strict'
import { readFile } from 'node:fs/promises'
import { inconsistencies } from '../examples/tpcc/consistency.ts'
import { load } from '../examples/tpcc/load.ts'
import { FULL_SIZE } from '../examples/tpcc/scale.ts'
import { Terminal } from '../examples/tpcc/terminal.ts'

const ADDRESS = 'street1 street2 city state zip'

/** They take the same variables as Lockgate's documents, and ask for the same values. */
export const THROUGH_FUNCTIONS = {
  newOrder: `mutation($warehouse: Int!, $district: Int!, $customer: Int!, $items: [Int]!, $suppliers: [Int]!, $quantities: [Int]!) {
    placeOrder(input: {w: $warehouse, d: $district, c: $customer, itemIds: $items, suppliers: $suppliers, quantities: $quantities}) {
      result { rowId enteredAt warehouseTax districtTax lastName credit discount total lines { name price brand stock amount } } } }`,
  payment: `mutation($warehouse: Int!, $district: Int!, $customerWarehouse: Int!, $customerDistrict: Int!, $customer: Int, $lastName: String, $amount: BigFloat!) {
    pay(input: {w: $warehouse, d: $district, cw: $customerWarehouse, cd: $customerDistrict, c: $customer, name: $lastName, amount: $amount}) {
      result { paidAt warehouse { ${ADDRESS} } district { ${ADDRESS} }
        customer { rowId firstName middleName lastName ${ADDRESS} phone since credit creditLimit discount balance data } } } }`,
  orderStatus: `query($warehouse: Int!, $district: Int!, $customer: Int, $lastName: String) {
    findCustomer(w: $warehouse, d: $district, c: $customer, name: $lastName) { rowId firstName middleName lastName balance
      ordersByWarehouseIdAndDistrictIdAndCustomerId(orderBy: PRIMARY_KEY_DESC, first: 1) { nodes { rowId enteredAt carrierId
        orderLinesByWarehouseIdAndDistrictIdAndOrderId { nodes { supplyWarehouseId itemId quantity amount deliveredAt } } } } } }`,
  delivery:
    'mutation($warehouse: Int!, $carrier: Int!) { deliver(input: {w: $warehouse, carrier: $carrier}) { result } }',
  stockLevel:
    'query($warehouse: Int!, $district: Int!, $threshold: Int!) { lowStock(w: $warehouse, d: $district, threshold: $threshold) }',
}

export function tpcc(warehouses) {
  const scale = { ...FULL_SIZE, warehouses }
  const terminal = new Terminal(scale)
  return {
    title: `TPC-C mix, ${warehouses} warehouse${warehouses > 1 ? 's' : ''}`,
    operation: 'newOrder',
    database: {
      name: `tpcc_${warehouses}`,
      async fill(sql) {
        await load(sql, scale)
        await sql.unsafe(await readFile(new URL('tpcc.sql', import.meta.url), 'utf8'))
      },
    },
    next() {
      const { name, variables, mistyped } = terminal.next()
      return { operation: name, variables, fails: mistyped }
    },
    check: async (sql) => assert.deepEqual(await inconsistencies(sql), []),
  }
}
