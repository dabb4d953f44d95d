import {
  type DocumentNode,
  type FragmentDefinitionNode,
  type GraphQLSchema,
  getOperationAST,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from 'graphql'
import { type Variables, variablesIn } from '../arguments/binder.ts'
import { itemVariablesOf } from '../arguments/items.ts'
import { VariableTypes } from '../arguments/variables.ts'
import { roleOf } from '../schema/roles.ts'
import { type Access, claimsOf } from './access.ts'
import { hiddenVariables } from './hidden-variables.ts'
import { exportedName, ownDirectives, type Selected, Selector } from './selected.ts'

interface Facts {
  exported: Set<string>
  ofItems: Set<string>
  conditions: string[]
}

/** What makes an operation one of the server's own. */
export interface Naming {
  name: string
  access: Access | undefined
  /** The text of the operation and of its fragments. */
  text: string
}

/** All that depends on the document alone. It lives as long as the parsed document does. */
export class Operation {
  readonly schema: GraphQLSchema
  readonly document: DocumentNode
  readonly node: OperationDefinitionNode
  readonly isMutation: boolean
  readonly fragments = new Map<string, FragmentDefinitionNode>()
  readonly variables: VariableTypes
  readonly named: Naming | undefined
  /** It has `@access` or `@claim`. */
  readonly dependsOnCaller: boolean
  /** The length of the document. */
  readonly size: number
  /** It may have the alias `__proto__`, which an ordinary object cannot hold. */
  readonly aliasesProto: boolean
  readonly #depth: number
  #isGenerated: boolean | undefined
  #unconditional: Selected[] | undefined
  #facts: Facts | undefined
  #claims: [variable: string, claim: string][] | undefined

  constructor(
    schema: GraphQLSchema,
    document: DocumentNode,
    node: OperationDefinitionNode,
    depth: number,
    named?: Naming,
  ) {
    this.named = named
    this.dependsOnCaller =
      ownDirectives(schema, [node], 'access').length +
        ownDirectives(schema, node.variableDefinitions ?? [], 'claim').length >
      0
    this.schema = schema
    this.document = document
    this.node = node
    this.isMutation = node.operation === 'mutation'
    this.variables = new VariableTypes(schema, node.variableDefinitions ?? [], (name) =>
      hiddenVariables(schema, document, node).has(name),
    )
    const text = named?.text ?? document.loc?.source.body
    this.size = text?.length ?? 0
    this.aliasesProto = text?.includes('__proto__') ?? true
    this.#depth = depth
    for (const each of document.definitions)
      if (each.kind === Kind.FRAGMENT_DEFINITION) this.fragments.set(each.name.value, each)
  }

  get claims(): [variable: string, claim: string][] {
    this.#claims ??= claimsOf(this.schema, this.node)
    return this.#claims
  }

  /** It is written to run as a lent role, which may see rows that its caller must not. */
  get isLent(): boolean {
    return this.named?.access?.as !== undefined
  }

  /** The variables that some `@export` fills. Their defaults are placeholders. */
  get exported(): Set<string> {
    this.#facts ??= this.#scan()
    return this.#facts.exported
  }

  /** The variables that some `each` fills. Their defaults are placeholders too. */
  get ofItems(): Set<string> {
    this.#facts ??= this.#scan()
    return this.#facts.ofItems
  }

  /** The variables of its `@skip` and `@include` directives. */
  get conditions(): string[] {
    this.#facts ??= this.#scan()
    return this.#facts.conditions
  }

  /** No request for it can select a field of a user's own. */
  get isGenerated(): boolean {
    const isCustom = ({ custom }: Selected) => custom
    try {
      // With no variables, every field that a condition could include is included.
      this.#isGenerated ??= !this.rootFields({}).some(isCustom)
    } catch {
      // Each request for it reports the error.
      this.#isGenerated = false
    }
    return this.#isGenerated
  }

  selector(variables: Variables): Selector {
    return new Selector({ schema: this.schema, fragments: this.fragments, variables, depth: this.#depth })
  }

  rootFields(variables: Variables): Selected[] {
    const root = this.schema.getRootType(this.node.operation)
    const fields =
      this.#unconditional ?? (root ? this.selector(variables).select(root, [this.node.selectionSet]) : [])
    if (this.conditions.length === 0) this.#unconditional = fields
    return fields
  }

  #scan(): Facts {
    const [exported, ofItems, conditions] = [new Set<string>(), new Set<string>(), new Set<string>()]
    const roots = this.schema.getMutationType()?.getFields() ?? {}
    const reached = new Set<SelectionSetNode>([this.node.selectionSet])
    for (const { selections } of reached) {
      for (const selection of selections) {
        const below =
          selection.kind === Kind.FRAGMENT_SPREAD ? this.fragments.get(selection.name.value) : selection
        if (below?.selectionSet) reached.add(below.selectionSet)
        const root = selection.kind === Kind.FIELD && roots[selection.name.value]
        if (root && roleOf(root)?.kind === 'each')
          for (const name of itemVariablesOf(selection)) ofItems.add(name)
        for (const directive of selection.directives ?? []) {
          const name = directive.name.value
          if (name === 'export') exported.add(exportedName(directive))
          if (name === 'skip' || name === 'include')
            for (const each of variablesIn(directive)) conditions.add(each)
        }
      }
    }
    return { exported, ofItems, conditions: [...conditions] }
  }
}

export class Operations {
  readonly #depth: number
  readonly #byNode = new WeakMap<OperationDefinitionNode, Operation>()

  constructor(depth: number) {
    this.#depth = depth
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
      operation = new Operation(schema, document, node, this.#depth)
      this.#byNode.set(node, operation)
    }
    return operation
  }
}
