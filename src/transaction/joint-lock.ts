import { Step } from './step.ts'

/**
 * The steps with their leading locks made into one statement, if those take the same lock on one table and
 * wait equally long. Such a statement cannot say which row it failed on, so it is only for a batch that can
 * be sent again: with the steps apart, and with the time that they have left.
 */
export function withJointLock(steps: Step[]): Step[] | undefined {
  const first = steps[0]?.plan
  if (!first?.withRows || first.timeout === 0) return undefined
  const keys = []
  for (const { plan } of steps) {
    const alike =
      plan.withRows &&
      plan.table === first.table &&
      plan.locks === first.locks &&
      plan.timeout === first.timeout
    if (!alike || !plan.key) break
    keys.push(plan.key)
  }
  if (keys.length < 2) return undefined
  const joint = first.withRows(keys)
  joint.joint = true
  joint.origin = undefined
  return [new Step(joint), ...steps.slice(keys.length)]
}

/** A joint lock met a held row, and its batch has been undone. `spent` is the time that each row has had. */
export class SendApart {
  readonly spent: Map<string, number>

  constructor(spent: Map<string, number>) {
    this.spent = spent
  }
}
