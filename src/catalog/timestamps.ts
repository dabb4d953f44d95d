const TIMESTAMP =
  /^(\d{4,6})(-\d\d-\d\d) (\d\d:\d\d:\d\d)(?:\.(\d+))?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?( BC)?$/

/** The calendar repeats after this many years. */
const CYCLE = 400

/** ISO 8601 with six digits of fraction, in UTC if it has a zone. A year BC keeps PostgreSQL's suffix. */
export function isoTimestamp(text: string): string {
  const match = TIMESTAMP.exec(text)
  if (!match) return text
  const [, digits, day, time, fraction = '', sign, hours = 0, minutes = 0, seconds = 0, era = ''] = match
  const rest = `.${fraction.padEnd(6, '0')}${sign ? 'Z' : ''}`
  const offset =
    (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * (sign === '-' ? -1000 : 1000)
  if (offset === 0) return `${digits}${day}T${time}${rest}${era}`

  // PostgreSQL has years that a Date cannot hold, so the offset is taken off in an equivalent one.
  const localYear = era ? 1 - Number(digits) : Number(digits)
  const standIn = 2000 + (localYear % CYCLE)
  const utc = new Date(Date.parse(`${standIn}${day}T${time}Z`) - offset)
  const year = localYear + utc.getUTCFullYear() - standIn
  const shown = String(year > 0 ? year : 1 - year).padStart(4, '0')
  return `${shown}${utc.toISOString().slice(4, 19)}${rest}${year > 0 ? '' : ' BC'}`
}
