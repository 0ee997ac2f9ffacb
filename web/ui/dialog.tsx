import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { Cell, useCell } from "../state/cell.ts";
import { session } from "../state/session.ts";

export type Close<Result> = (result?: Result) => void;

interface Open {
  id: number;
  content: VNode;
  dismiss(): void;
}

const stack = new Cell<readonly Open[]>([]);
let opened = 0;

// A dialog may show a secret, so none outlives the session.
session.watch((signedIn) => {
  if (!signedIn) for (const { dismiss } of stack.value) dismiss();
});

/** Gives what the dialog was closed with: undefined if it was dismissed. */
export function openDialog<Result = void>(render: (close: Close<Result>) => VNode): Promise<Result | undefined> {
  return new Promise((resolve) => {
    const id = ++opened;
    const close: Close<Result> = (result) => {
      stack.set(stack.value.filter((open) => open.id !== id));
      resolve(result);
    };
    stack.set([...stack.value, { id, content: render(close), dismiss: () => close() }]);
  });
}

export function Dialogs(): VNode {
  return (
    <>
      {useCell(stack).map(({ id, content }) => (
        <div key={id}>{content}</div>
      ))}
    </>
  );
}

interface DialogProps {
  title: string;
  /** What Escape does. Leave it out where closing would lose something that is shown once. */
  onCancel?: () => void;
  wide?: boolean;
  children: ComponentChildren;
}

export function Dialog({ title, onCancel, wide, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    element.current?.showModal();
    return () => void setTimeout(() => opener?.focus());
  }, []);
  // A browser may close a dialog on a second Escape without asking.
  const closed = (): void => (onCancel ? onCancel() : element.current?.showModal());
  return (
    <dialog
      ref={element}
      class={wide ? "wide" : undefined}
      aria-labelledby={titleId}
      onCancel={(event) => onCancel || event.preventDefault()}
      onClose={closed}
    >
      <h2 id={titleId}>{title}</h2>
      {children}
    </dialog>
  );
}
