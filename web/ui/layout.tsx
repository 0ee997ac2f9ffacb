// The pieces that pages are laid out with: headings, rows, badges and lists of facts.
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { pageName } from "../state/title.ts";
import { dateAndTime, relativeTime } from "../text/format.ts";
import { Icon } from "./icon.tsx";

interface PageProps {
  title: string;
  /** The title of the browser's tab. Set it when `title` is a name from the vault, to keep that out of the history. */
  tabTitle?: string;
  intro?: ComponentChildren;
  back?: readonly [path: string, text: string];
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, tabTitle = title, intro, back, actions, children }: PageProps): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    pageName.set(tabTitle);
    // Move a keyboard or screen reader to the new view, unless the focus is already in it or in a dialog.
    const hasFocus = document.activeElement?.closest("main, dialog");
    if (!hasFocus) heading.current?.focus({ preventScroll: true });
  }, [tabTitle]);
  return (
    <div class="page">
      {back && (
        <a class="back" href={`#${back[0]}`}>
          <Icon name="back" />
          {back[1]}
        </a>
      )}
      <header>
        <div>
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          {intro && <p class="muted">{intro}</p>}
        </div>
        {actions && <div class="actions">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

interface SectionProps {
  title: string;
  intro?: string;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Section(props: SectionProps): VNode {
  return (
    <section class="stack">
      <header>
        <div>
          <h2>{props.title}</h2>
          {props.intro && <p class="muted">{props.intro}</p>}
        </div>
        {props.actions && <div class="actions">{props.actions}</div>}
      </header>
      {props.children}
    </section>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p class="muted">{children}</p>}
    </div>
  );
}

interface RowProps {
  title: ComponentChildren;
  /** Makes the whole row a link. */
  to?: string;
  detail?: ComponentChildren;
  badges?: ComponentChildren;
  /** Goes at the end: buttons, or a time. */
  children?: ComponentChildren;
}

/** One item of a `<ul class="rows">`. */
export function Row({ title, to, detail, badges, children }: RowProps): VNode {
  return (
    <li>
      <div class="row-text">
        <div class="row-title">
          {to ? <a href={`#${to}`}>{title}</a> : <span>{title}</span>}
          {badges}
        </div>
        {detail && <div class="muted row-detail">{detail}</div>}
      </div>
      {children && <div class="row-end">{children}</div>}
    </li>
  );
}

export type Tone = "good" | "warn" | "bad";

export function Badge({ tone, children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone ?? ""}`}>{children}</span>;
}

export function When({ time }: { time: number }): VNode {
  return (
    <time dateTime={new Date(time * 1000).toISOString()} title={dateAndTime(time)}>
      {relativeTime(time)}
    </time>
  );
}

export type Fact = readonly [label: string, value: ComponentChildren];

export function Facts({ facts }: { facts: readonly Fact[] }): VNode | null {
  if (facts.length === 0) return null;
  return (
    <dl class="facts">
      {facts.map(([label, value], i) => (
        <div key={i}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function SearchBox(props: { label: string; value: string; onChange(value: string): void }): VNode {
  return (
    <input
      type="search"
      aria-label={props.label}
      placeholder={props.label}
      value={props.value}
      spellcheck={false}
      autocomplete="off"
      onInput={(event) => props.onChange(event.currentTarget.value)}
      onKeyDown={(event) => {
        // Inside a form, Enter would submit it.
        if (event.key === "Enter") event.preventDefault();
      }}
    />
  );
}
