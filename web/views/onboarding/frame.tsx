import type { ComponentChildren, VNode } from "preact";
import { Brand } from "../../ui/icon.tsx";
import { Page } from "../../ui/layout.tsx";

const STEPS = ["Key", "Recovery", "Connect"] as const;

interface FrameProps {
  title: string;
  intro?: string;
  /** The current step, during a first run. */
  step?: (typeof STEPS)[number];
  children: ComponentChildren;
}

/** The card around the screens that have no sidebar: setup, sign-in, invites and recovery. */
export function Frame({ title, intro, step, children }: FrameProps): VNode {
  return (
    <main class={step ? "welcome wide" : "welcome"}>
      <Brand />
      {step && (
        <ol class="steps" aria-label="Steps">
          {STEPS.map((name) => (
            <li key={name} aria-current={name === step ? "step" : undefined}>
              {name}
            </li>
          ))}
        </ol>
      )}
      <div class="card">
        <Page key={title} title={title} intro={intro}>
          {children}
        </Page>
      </div>
    </main>
  );
}
