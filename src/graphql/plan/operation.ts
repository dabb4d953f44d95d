import {
  type DirectiveNode,
  type DocumentNode,
  type FragmentDefinitionNode,
  type GraphQLSchema,
  getOperationAST,
  Kind,
  type OperationDefinitionNode,
  visit,
} from 'graphql'
import type { Engine } from '../../transaction/engine.ts'
import {
  directivesNamed,
  exportedName,
  type Scope,
  Selector,
  type Variables,
  variablesIn,
} from './selected.ts'
import { type Tree, treeOf } from './tree.ts'

/** An operation with many conditions could have any number of trees. */
const TREES_KEPT = 16

/** All that depends on the document alone. It lives as long as the parsed document does. */
export class Operation {
  readonly schema: GraphQLSchema
  readonly document: DocumentNode
  readonly node: OperationDefinitionNode
  readonly isMutation: boolean
  readonly fragments = new Map<string, FragmentDefinitionNode>()
  readonly lock: DirectiveNode | undefined
  readonly transaction: DirectiveNode | undefined
  readonly #engine: Engine
  readonly #trees = new Map<string, Tree>()
  #facts: { exported: Set<string>; conditions: string[] } | undefined

  constructor(engine: Engine, schema: GraphQLSchema, document: DocumentNode, node: OperationDefinitionNode) {
    this.#engine = engine
    this.schema = schema
    this.document = document
    this.node = node
    this.isMutation = node.operation === 'mutation'
    this.lock = directivesNamed([node], 'lock')[0]
    this.transaction = directivesNamed([node], 'transaction')[0]
    for (const each of document.definitions) {
      if (each.kind === Kind.FRAGMENT_DEFINITION) this.fragments.set(each.name.value, each)
    }
  }

  /** The variables that some `@export` fills. Their defaults are placeholders. */
  get exported(): Set<string> {
    this.#facts ??= this.#scan()
    return this.#facts.exported
  }

  scope(variables: Variables): Scope {
    return { schema: this.schema, fragments: this.fragments, variables, depth: this.#engine.limits.depth }
  }

  /** One tree serves all the requests whose `@skip` and `@include` conditions are the same. */
  tree(variables: Variables): Tree {
    this.#facts ??= this.#scan()
    let conditions = ''
    for (const name of this.#facts.conditions) conditions += `${variables[name]},`
    let tree = this.#trees.get(conditions)
    if (!tree) {
      const root = this.schema.getRootType(this.node.operation)
      const fields = root ? new Selector(this.scope(variables)).select(root, [this.node.selectionSet]) : []
      tree = treeOf(this, fields, this.#engine.levels)
      if (this.#trees.size >= TREES_KEPT) this.#trees.clear()
      this.#trees.set(conditions, tree)
    }
    return tree
  }

  #scan(): { exported: Set<string>; conditions: string[] } {
    const [exported, conditions] = [new Set<string>(), new Set<string>()]
    const reached = new Set<OperationDefinitionNode | FragmentDefinitionNode>([this.node])
    for (const definition of reached) {
      visit(definition, {
        FragmentSpread: ({ name }) => void reached.add(this.fragments.get(name.value) ?? definition),
        Directive(directive) {
          const name = directive.name.value
          if (name === 'export') exported.add(exportedName(directive))
          if (name === 'skip' || name === 'include')
            for (const each of variablesIn(directive)) conditions.add(each)
        },
      })
    }
    return { exported, conditions: [...conditions] }
  }
}

export class Operations {
  readonly #engine: Engine
  readonly #byNode = new WeakMap<OperationDefinitionNode, Operation>()

  constructor(engine: Engine) {
    this.#engine = engine
  }

  /** Undefined if the document has no such operation, or its schema no such root. */
  find(
    schema: GraphQLSchema,
    document: DocumentNode,
    name: string | null | undefined,
  ): Operation | undefined {
    const node = getOperationAST(document, name)
    if (!node || !schema.getRootType(node.operation)) return undefined
    let operation = this.#byNode.get(node)
    if (operation?.schema !== schema || operation.document !== document) {
      operation = new Operation(this.#engine, schema, document, node)
      this.#byNode.set(node, operation)
    }
    return operation
  }
}
