import { getSSEProcessor, isAsyncIterable, type Plugin, processRegularResult } from 'graphql-yoga'
import type { Reply } from '../graphql/run/reply.ts'
import { badInput } from '../support/errors.ts'
import type { Logger } from '../support/log.ts'
import { chooseMediaType, type MediaType, PLAIN_JSON, STRICT_JSON } from './media-type.ts'
import { errorResponse, serialize } from './respond.ts'

/** Yoga's name for a function that turns a result into a response. */
type Processor = ReturnType<typeof getSSEProcessor>
type Result = Parameters<Processor>[0]
type FetchAPI = Parameters<Processor>[1]
type ResultHook = Parameters<NonNullable<Plugin['onResultProcess']>>[0]

const NOT_ACCEPTABLE = `Nothing ran, because the Accept header allows no reply in JSON and UTF-8. Send "Accept: ${PLAIN_JSON}" or "Accept: ${STRICT_JSON}".`

/** A multipart body whose only part is the reply. Yoga does not export its own processor for this. */
const processMultipart: Processor = async (result, fetchAPI) => {
  const json = await processRegularResult(result, fetchAPI, PLAIN_JSON)
  const part = `Content-Type: ${PLAIN_JSON}; charset=utf-8\r\n\r\n${await json.text()}`
  json.headers.set('content-type', 'multipart/mixed; boundary="-"')
  json.headers.delete('content-length')
  return new fetchAPI.Response(`\r\n---\r\n${part}\r\n-----\r\n`, {
    status: json.status,
    headers: json.headers,
  })
}

const PROCESSORS: Record<MediaType, Processor> = {
  [PLAIN_JSON]: processRegularResult,
  [STRICT_JSON]: processRegularResult,
  'multipart/mixed': processMultipart,
  'text/event-stream': getSSEProcessor(),
}

export const notAcceptable = () => errorResponse(badInput(NOT_ACCEPTABLE), 406)

/** The gateway's response for a result. No number in it is rounded. */
export function responseFor(
  result: Result,
  mediaType: MediaType,
  request: Request,
  fetchAPI: FetchAPI,
  logger: Logger,
): Response | Promise<Response> {
  if (isAsyncIterable(result)) {
    const streams = request.headers.get('accept')?.match(/text\/event-stream|\*\/\*/) !== null
    return streams
      ? PROCESSORS['text/event-stream'](result, fetchAPI, 'text/event-stream')
      : processRegularResult(result, fetchAPI, mediaType)
  }
  const reply = result as Reply
  const stringify = (sent: Reply) => serialize(sent, logger)
  // Yoga works out the status and the headers of anything but a plain success.
  if (
    reply.errors ||
    reply.extensions?.http ||
    'stringify' in reply ||
    (mediaType !== PLAIN_JSON && mediaType !== STRICT_JSON)
  )
    return PROCESSORS[mediaType]({ stringify, ...reply } as Result, fetchAPI, mediaType)
  return new fetchAPI.Response(stringify(reply), {
    headers: { 'content-type': `${mediaType}; charset=utf-8` },
  })
}

/**
 * For a user's own server. It makes sure that a request which runs is answered, and that no number in its reply is rounded. Yoga alone
 * reads `Accept` only after execution, when a mutation has committed and it is too late to refuse.
 */
export function useReplies(logger: Logger): Plugin {
  let plugins: readonly Plugin[] = []

  /** A user's server may have a plugin for another media type. Offering it a result is the only way to ask. */
  async function anotherPluginAnswers(request: Request, serverContext: ResultHook['serverContext']) {
    let answers = false
    const offer: ResultHook = {
      request,
      serverContext,
      result: { data: null },
      acceptableMediaTypes: [],
      setResult() {},
      setResultProcessor(_, mediaType) {
        // Yoga's own plugin is among them, and it overlooks a weight of 0.
        answers ||= !Object.hasOwn(PROCESSORS, mediaType)
      },
    }
    for (const plugin of plugins) await plugin.onResultProcess?.(offer)
    return answers
  }

  return {
    onPluginInit(server) {
      plugins = server.plugins
    },
    onRequestParse({ request, serverContext, endResponse }) {
      if (chooseMediaType(request.headers.get('accept'))) return undefined
      return anotherPluginAnswers(request, serverContext).then((answers) => {
        if (!answers) endResponse(notAcceptable())
      })
    },
    onExecutionResult({ result, setResult }) {
      if (result && !isAsyncIterable(result))
        setResult({ stringify: (reply: Reply) => serialize(reply, logger), ...result })
    },
    onResultProcess({ request, result, resultProcessor, setResultProcessor }) {
      // Yoga falls back on JSON, or on nothing, for a header that it misreads. Any other choice stands.
      if (isAsyncIterable(result) || (resultProcessor && resultProcessor !== processRegularResult)) return
      const mediaType = chooseMediaType(request.headers.get('accept')) ?? PLAIN_JSON
      setResultProcessor(PROCESSORS[mediaType], mediaType)
    },
  }
}
