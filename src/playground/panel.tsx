import type { ComponentType, ReactNode } from 'react'
import { type Guide, guide } from './guide.ts'
import { useStore } from './store.ts'

interface Heading {
  title: string
  lead: string
}

export type Tone = 'plain' | 'open' | 'holding' | 'waiting' | 'failed' | 'done'

export function Panel({ title, lead, children }: Heading & { children: ReactNode }) {
  return (
    <section className="lg-panel" aria-label={title}>
      <h2>{title}</h2>
      <p className="lg-note">{lead}</p>
      {children}
    </section>
  )
}

/** A panel that has something to show only once the gateway has described itself. */
export function GuidedPanel({ content: Content, ...heading }: Heading & { content: ComponentType<Guide> }) {
  const loaded = useStore(guide)
  return (
    <Panel {...heading}>
      {'problem' in loaded ? <Problem text={loaded.problem} /> : <Content {...loaded} />}
    </Panel>
  )
}

export function Problem({ text }: { text: string }) {
  return (
    <p className="lg-callout lg-failed" role="alert">
      {text}
    </p>
  )
}

export function Badge({ tone = 'plain', children }: { tone?: Tone; children: ReactNode }) {
  return <span className={`lg-badge lg-${tone}`}>{children}</span>
}

export function duration(ms: number): string {
  return ms < 1000 ? `${Number(ms.toFixed(ms < 10 ? 1 : 0))} ms` : `${(ms / 1000).toFixed(1)} s`
}

export const count = (number: number, noun: string) => `${number} ${noun}${number === 1 ? '' : 's'}`
