import { isAsyncIterable } from 'graphql-yoga'
import type { Reply } from '../graphql/run/reply.ts'
import { badInput, limitExceeded } from '../support/errors.ts'
import type { Logger } from '../support/log.ts'
import { type MediaType, PLAIN_JSON, STRICT_JSON } from './media-type.ts'
import { httpError, serialize } from './respond.ts'

/** Several requests in one body. Each is a transaction of its own, and they run one after another. */

const ABOUT_ONE_TRANSACTION = ['Lockgate-Transaction', 'Idempotency-Key']

/** Refuses a batch as a whole, before any of it runs. */
export function checkBatch(length: number, most: number, headers: Headers, mediaType: MediaType): void {
  if (length > most)
    throw httpError(limitExceeded('batchSize', `A batch may have ${most} requests at most. Split it.`), 413)
  const header = ABOUT_ONE_TRANSACTION.find((name) => headers.has(name))
  if (header)
    throw httpError(
      badInput(
        `${header} is about one transaction, and each request of a batch has its own. Send that request by itself.`,
      ),
      400,
    )
  if (mediaType !== PLAIN_JSON && mediaType !== STRICT_JSON)
    throw httpError(badInput(`The reply to a batch is a JSON list. Send "Accept: ${PLAIN_JSON}".`), 406)
}

/** A status or a header would be about all the requests, so none of theirs is used. */
function withoutHttp<Part extends { extensions?: object | undefined }>(part: Part): Part {
  const { http: _http, ...extensions } = (part.extensions ?? {}) as Record<string, unknown>
  return { ...part, extensions: Object.keys(extensions).length > 0 ? extensions : undefined }
}

export async function textInBatch(result: object, logger: Logger): Promise<string> {
  if (isAsyncIterable(result)) {
    await result[Symbol.asyncIterator]().return?.()
    return textInBatch(
      { errors: [httpError(badInput('A batch cannot hold a subscription. Send it by itself.'), 400)] },
      logger,
    )
  }
  const reply = result as Reply
  const errors = reply.errors?.map((error) => withoutHttp(error.toJSON()))
  return serialize(withoutHttp({ ...reply, errors }), logger)
}
