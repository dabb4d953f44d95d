import { createHash } from 'node:crypto'
import {
  type DocumentNode,
  type ExecutableDefinitionNode,
  type GraphQLSchema,
  isExecutableDefinitionNode,
  Kind,
  type OperationDefinitionNode,
  parse,
  print,
} from 'graphql'
import { boundedByText } from '../../support/caches.ts'
import type { Access } from '../plan/access.ts'
import { Operation } from '../plan/operation.ts'
import { type Definitions, documentOf, labelOf, meaningOf, withTypenames } from './definitions.ts'

const textOf = ({ loc }: ExecutableDefinitionNode) => loc?.source.body.slice(loc.start, loc.end) ?? ''

/**
 * The named operations, and the ways to find one. It is filled at start-up, and no request adds to what it knows.
 * A document may have several operations, so each way gives a list, which is empty for a stranger.
 */
export class Registry {
  readonly all: Operation[] = []
  readonly #schema: GraphQLSchema
  readonly #depth: number
  readonly #definitions: Definitions
  readonly #meanings: Set<string>
  /** A document with more tokens than this cannot be made of the definitions. */
  readonly #mostTokens: number
  readonly #byId = new Map<string, Operation[]>()
  readonly #byText = boundedByText<Operation[]>()

  constructor(schema: GraphQLSchema, depth: number, definitions: Definitions) {
    this.#schema = schema
    this.#depth = depth
    this.#definitions = definitions
    this.#meanings = new Set([...definitions.values()].map(meaningOf))
    this.#mostTokens = 2 * [...definitions.values()].map(textOf).join().length
  }

  /** `document` has been validated, and starts with its one operation. */
  add(document: DocumentNode, access: Access | undefined): Operation {
    const definitions = document.definitions as ExecutableDefinitionNode[]
    const node = definitions[0] as OperationDefinitionNode
    const named = { name: labelOf(node), access, text: definitions.map(textOf).join('\n\n') }
    const operation = new Operation(this.#schema, document, node, this.#depth, named)
    this.all.push(operation)
    this.#byId.set(named.name, [operation])
    // A file is read with plain line endings, and whoever hashes it may have others.
    const file = node.loc?.source.body ?? ''
    const saved = [file, file.replaceAll('\n', '\r\n')].flatMap((text) => [
      text,
      `\uFEFF${text}`,
      text.trim(),
    ])
    this.#addHashes([...saved, textOf(node), named.text, print(document)], operation)
    const cached = withTypenames(document)
    this.#addHashes([print(cached)], this.#variant(operation, cached))
    return operation
  }

  #addHashes(texts: string[], operation: Operation): void {
    for (const text of texts) {
      const id = `sha256:${createHash('sha256').update(text).digest('hex')}`
      const known = this.#byId.get(id) ?? []
      if (!known.some(({ named }) => named?.name === operation.named?.name))
        this.#byId.set(id, [...known, operation])
    }
  }

  #variant({ named }: Operation, document: DocumentNode): Operation {
    return new Operation(
      this.#schema,
      document,
      document.definitions[0] as OperationDefinitionNode,
      this.#depth,
      named,
    )
  }

  /** By name, or by `sha256:` and the hash of a text. */
  byId(id: string): Operation[] {
    return this.#byId.get(id.startsWith('sha256:') ? id.toLowerCase() : id) ?? []
  }

  byText(text: string): Operation[] {
    if (this.all.length === 0) return []
    const known = this.#byText.get(text)
    const found = known ?? this.#recognise(text)
    if (!known) this.#byText.set(text, found)
    return found
  }

  /** Every definition has to be one of the server's. The client's copy runs, for the sake of its `__typename`s. */
  #recognise(text: string): Operation[] {
    const sent: Definitions = new Map()
    try {
      for (const node of parse(text, { maxTokens: this.#mostTokens }).definitions) {
        if (!isExecutableDefinitionNode(node) || !this.#definitions.has(labelOf(node))) return []
        if (sent.has(labelOf(node)) || !this.#meanings.has(meaningOf(node))) return []
        sent.set(labelOf(node), node)
      }
    } catch {
      // It is no named operation, so it gets the error that any document would.
      return []
    }
    const find = (label: string) => sent.get(label) ?? this.#definitions.get(label)
    return [...sent].flatMap(([name, node]) =>
      node.kind === Kind.OPERATION_DEFINITION
        ? this.byId(name).map((own) => this.#variant(own, documentOf(node, find)))
        : [],
    )
  }
}
