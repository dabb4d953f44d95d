import type { GraphiQLPlugin } from '@graphiql/react'
import { ExamplesPanel } from './examples/panel.tsx'
import { LocksPanel } from './locks/panel.tsx'
import { RacePanel } from './race/panel.tsx'
import { TracePanel } from './trace/panel.tsx'

const icon = (path: string) => () => (
  <svg className="lg-icon" viewBox="0 0 24 24" aria-hidden="true">
    <path d={path} />
  </svg>
)

export const PLUGINS: GraphiQLPlugin[] = [
  {
    title: 'Examples',
    icon: icon('M9 18h6M10 22h4M9 15c0-2-4-3-4-7a7 6.5 0 0 1 14 0c0 4-4 5-4 7z'),
    content: ExamplesPanel,
  },
  { title: 'Locks', icon: icon('M4 10h16v12H4zM7 10V7a5 5 0 0 1 10 0v3M12 15v3'), content: LocksPanel },
  { title: 'Race', icon: icon('M2 7h19M17 3l4 4-4 4M2 17h12M10 13l4 4-4 4'), content: RacePanel },
  { title: 'Trace', icon: icon('M2 12h4l3-9 6 18 3-9h4'), content: TracePanel },
]
