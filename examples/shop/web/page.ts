// web/page.ts
import { Client, fetchExchange } from '@urql/core'
import { BuyDocument, MyOrdersDocument, ProductsDocument } from './operations.ts'

const token = await (await fetch(`/token${location.search}`)).text()
const client = new Client({
  url: '/graphql',
  exchanges: [fetchExchange],
  fetchOptions: { headers: { authorization: `Bearer ${token}` } },
})

const show = (id: string, parts: (Node | string)[]) => document.getElementById(id)?.replaceChildren(...parts)

function item(...parts: (Node | string)[]) {
  const element = document.createElement('li')
  element.append(...parts)
  return element
}

async function buy(product: number) {
  const { data, error } = await client.mutation(BuyDocument, { product })
  const refusal = error?.graphQLErrors[0]?.message ?? 'The shop did not answer. Check your orders.'
  show('news', [data ? `It is yours, for ${data.createOrder.price}.` : refusal])
  await refresh()
}

async function refresh() {
  const products = (await client.query(ProductsDocument, {})).data?.products.nodes ?? []
  const orders = (await client.query(MyOrdersDocument, {})).data?.orders.nodes ?? []
  const offers = products.map(({ id, name, price, stock }) => {
    const button = document.createElement('button')
    Object.assign(button, { textContent: 'Buy', disabled: stock === 0, onclick: () => buy(id) })
    return item(`${name}, ${price} (${stock} left) `, button)
  })
  show('products', offers)
  show(
    'orders',
    orders.map(({ product, price }) => item(`${product.name}, ${price}`)),
  )
}

await refresh()
