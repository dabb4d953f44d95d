/** How large the database is. The specification fixes all but the warehouses; a test makes do with less. */
export interface Scale {
  warehouses: number
  items: number
  /** For each district. It starts with as many orders. */
  customers: number
}

export const FULL_SIZE = { items: 100_000, customers: 3000 }
export const DISTRICTS = 10

/** A last name is three of these, one for each digit of its number (clause 4.3.2.3). */
export const SYLLABLES = ['BAR', 'OUGHT', 'ABLE', 'PRI', 'PRES', 'ESE', 'ANTI', 'CALLY', 'ATION', 'EING']

/** A third of a district's customers have a name each, and the others share those. */
export const lastNames = ({ customers }: Scale) => Math.ceil(customers / 3)

/** The constants of NURand for last names. Clause 2.1.6.1 wants them 65 to 119 apart. */
export const NAME_SHIFT = { load: 157, run: 223 }
