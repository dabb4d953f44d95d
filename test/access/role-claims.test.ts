import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { createDatabase } from '../support/database.ts'
import { startGateway } from '../support/gateway.ts'
import { bearer, roleIn, roles, secret, sendTwice, WHO, WHOAMI } from './support.ts'

const { staff, customer, visitor } = roles('staff', 'customer', 'visitor')
const KEYCLOAK_DEFAULTS = ['offline_access', 'uma_authorization', 'default-roles-shop']

describe('the role of a token', () => {
  let db
  beforeAll(async () => {
    db = await createDatabase(WHOAMI)
  })
  afterAll(() => db.drop())

  async function gatewayWith(roleClaim, more = {}) {
    const gateway = await startGateway(db.url, {
      auth: { jwt: { secret, roleClaim }, anonymousRole: visitor, ...more },
    })
    onTestFinished(gateway.close)
    const send = async (claims) => sendTwice(gateway, WHO, {}, await bearer(claims))
    return {
      ...gateway,
      roleOf: async (claims) => roleIn(await send(claims)),
      async refusalOf(claims) {
        const { code, response, errors } = await send(claims)
        expect([code, response.status]).toEqual(['UNAUTHENTICATED', 401])
        return errors[0].message
      },
    }
  }

  test.each([
    ['https://app.example/role', { 'https://app.example/role': staff }],
    ['https://app.example/claims.role', { 'https://app.example/claims': { role: staff } }],
    ['resource_access.shop.example.roles', { resource_access: { 'shop.example': { roles: [staff] } } }],
    ['a.b.c.d.e', { a: { b: 'other' }, 'a.b': { c: { 'd.e': staff } } }],
    ['app.role', { 'app.role': null, app: { role: staff } }],
    ['app.role', { 'app.role': staff, app: { role: customer } }],
    ['cognito:groups', { 'cognito:groups': [staff, staff] }],
    ['roles.1', { roles: [customer, staff] }],
  ])('is found at %s (%#)', async (roleClaim, claims) => {
    expect(await (await gatewayWith(roleClaim)).roleOf(claims)).toBe(staff)
  })

  test('is not guessed from several, and the error names auth.roles', async () => {
    const { refusalOf } = await gatewayWith('roles')
    expect(await refusalOf({ roles: [staff, customer] })).toContain('auth.roles')
    for (const roles of [['none'], [7], [[staff]], [null], { [staff]: true }]) await refusalOf({ roles })
  })

  test('is the first of auth.roles that the token names', async () => {
    const { roleOf } = await gatewayWith('realm_access.roles', { roles: [staff, customer] })
    const naming = (roles) => roleOf({ realm_access: { roles } })
    expect(await naming([...KEYCLOAK_DEFAULTS, customer, staff])).toBe(staff)
    expect(await naming(['none', ...KEYCLOAK_DEFAULTS, customer])).toBe(customer)
    expect(await naming(customer)).toBe(customer)
  })

  test('must be in auth.roles, and is not exchanged for anonymousRole', async () => {
    const { refusalOf, send } = await gatewayWith('role', { roles: [customer] })
    for (const role of [staff, visitor, [staff], KEYCLOAK_DEFAULTS, customer.toUpperCase()])
      expect(await refusalOf({ role })).toContain('auth.roles')
    expect(roleIn(await send(WHO))).toBe(visitor)
  })

  test('is anonymousRole if it names none at all, and the log says so once', async () => {
    const { roleOf, logs, send } = await gatewayWith('app.roles', { roles: [staff] })
    const warnings = () => logs.filter(({ message }) => message.includes('auth.jwt.roleClaim'))
    await send(WHO)
    expect(warnings()).toEqual([])
    for (const claims of [{ app: '{"roles": []}' }, { app: { roles: [] } }, {}])
      expect(await roleOf(claims)).toBe(visitor)
    expect(warnings()).toMatchObject([{ level: 'warn', claims: ['app'] }])
  })
})
