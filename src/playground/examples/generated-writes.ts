import type { Example } from './example.ts'
import { bind, bindKey, type Sample, shown } from './sample.ts'

const PROVISIONAL = 'Nothing is kept unless you press Commit.'
const BEGIN = '@lock(timeout: 3000) { beginTransaction { id }'

/** These are real rows, so each write leaves its transaction open for the user to end. */
export function writingExamples(sample: Sample): Example[] {
  const key = bindKey(sample)
  if (!key) return []
  const { table } = sample
  const { declared, by, where, variables } = key
  const { find, create, update, updateMany, delete: remove } = table.fields
  const row = `{ ${shown(table)} _version }`
  const changeable = table.columns.filter((column) => column.changeable && column.simple)
  const counter = changeable.find(({ numeric }) => numeric)?.field
  const copied = changeable.find(({ required, type }) => required && type === 'String')?.field
  const change = counter && `increment: {${counter}: 0}`
  const required = table.columns.filter((column) => column.required)
  const input = bind(sample, required)
  const examples = [
    update &&
      change && {
        title: 'A guarded update',
        expect: `Adds 0 to ${counter}. Under every manager the write locks the row, and tests require on its locked state.`,
        query: `mutation Update(${declared}) ${BEGIN} ${update}(by: ${by}, ${change}, require: ${where}) ${row} }`,
        variables,
      },
    update &&
      copied && {
        title: 'Use one result in the next field',
        expect: `Reads ${copied}, hands it on with @export, and writes it back. The "" is only a placeholder.`,
        query: `mutation Export(${declared}, $_read: String! = "") ${BEGIN}
          ${find}(by: ${by}) { ${copied} @export(as: "_read") }
          ${update}(by: ${by}, set: {${copied}: $_read}) ${row} }`,
        variables,
      },
    updateMany &&
      change && {
        title: 'Many rows, passing over held ones',
        expect: `Adds 0 to ${counter} in the rows that match and that nobody else holds, as a job queue does.`,
        query: `mutation Bulk(${declared}) ${BEGIN} ${updateMany}(where: ${where}, first: 10, ${change}) @lock(skipLocked: true) ${row} }`,
        variables,
      },
    {
      title: 'An edit form',
      expect:
        'Add your write after the read. Under every manager it gets VERSION_CONFLICT if the row has left this version.',
      query: `mutation Save(${declared}, $_version: RowVersion!) ${BEGIN} ${find}(by: ${by}, expectVersion: $_version) ${row} }`,
      variables: { ...variables, _version: sample.row?._version },
    },
    create && {
      title: 'Insert a row',
      expect: 'The variables copy an existing row. Change the unique ones, or it gets CONSTRAINT_VIOLATION.',
      query: `mutation Create${input.declared && `(${input.declared})`} ${BEGIN} ${create}(input: ${input.object}) ${row} }`,
      variables: input.variables,
    },
    remove && {
      title: 'Delete a row',
      expect: 'Deletes the row, with any cascades, or gets CONSTRAINT_VIOLATION if others need it.',
      query: `mutation Delete(${declared}) ${BEGIN} ${remove}(by: ${by}) ${row} }`,
      variables,
    },
  ]
  return examples.flatMap((example) =>
    example ? { ...example, group: 'Writing', expect: `${example.expect} ${PROVISIONAL}` } : [],
  )
}
