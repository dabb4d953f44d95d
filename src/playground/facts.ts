/** What the server tells the playground about itself. This is the only module that both sides import. */
export interface Facts {
  manager: string
  /** The manager has an `acquire` of its own, so its policy does not say who waits. */
  locksElsewhere: boolean
  levels: LevelFacts[]
  readLockLevel: string
  customMutations: string[]
  tables: TableFacts[]
  /** The named operations that the caller may run. */
  operations: { name: string; text: string; access: string; variables: Record<string, unknown> }[]
}

export interface LevelFacts {
  name: string
  rowLock?: 'shared' | 'exclusive'
  checkVersion: boolean
  raiseVersion: boolean
}

type Operation = 'list' | 'find' | 'lock' | 'create' | 'update' | 'updateMany' | 'delete'

export interface TableFacts {
  label: string
  /** The names of its root fields. */
  fields: Partial<Record<Operation, string>>
  key?: { field: string; columns: string[] }
  columns: ColumnFacts[]
  relations: { field: string; many: boolean; target: string }[]
}

export interface ColumnFacts {
  field: string
  /** Its nullable GraphQL type. */
  type: string
  /** One value that can be compared and ordered. */
  simple: boolean
  numeric: boolean
  /** Writable, and in no unique or foreign key. */
  changeable: boolean
  /** A new row needs a value for it. */
  required: boolean
}
