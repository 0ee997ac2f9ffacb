// Modal dialogs. Code opens one with `openDialog` and awaits its result. They stack, so one can open another.
import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { Cell, useCell } from "../state/cell.ts";
import { session } from "../state/session.ts";
import { Form, type FormProps } from "./controls.tsx";

export type Close<Result> = (result?: Result) => void;

interface OpenDialog {
  id: number;
  content: VNode;
  dismiss(): void;
}

const stack = new Cell<readonly OpenDialog[]>([]);
let lastId = 0;

export function dismissDialogs(): void {
  for (const { dismiss } of stack.value) dismiss();
}

// A dialog may show a secret, so none outlives the session.
session.watch((signedIn) => {
  if (!signedIn) dismissDialogs();
});

/** Returns the value that was passed to `close`, or undefined if the dialog was dismissed. */
export function openDialog<Result = void>(render: (close: Close<Result>) => VNode): Promise<Result | undefined> {
  return new Promise((resolve) => {
    lastId += 1;
    const id = lastId;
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

/**
 * Opens a dialog at its top. A browser focuses the first control and scrolls to it, which in a long dialog hides the
 * first sentence. The title then takes the focus, so that Enter cannot press a button that is out of view.
 */
function showFromTop(dialog: HTMLDialogElement | null): void {
  if (!dialog) return;
  dialog.showModal();
  const title = dialog.querySelector("h2");
  if (!title || dialog.scrollTop === 0) return;
  title.tabIndex = -1;
  title.focus();
  dialog.scrollTop = 0;
}

export function Dialog({ title, onCancel, wide, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    showFromTop(element.current);
    return () => {
      // The opener cannot take the focus back until the dialog has left the page.
      setTimeout(() => opener?.focus());
    };
  }, []);

  function handleEscape(event: Event): void {
    if (!onCancel) event.preventDefault();
  }

  function handleClose(): void {
    // A browser may close a dialog on a second Escape without asking. If it must stay, it is opened again.
    if (onCancel) onCancel();
    else showFromTop(element.current);
  }

  return (
    <dialog
      ref={element}
      class={wide ? "wide" : undefined}
      aria-labelledby={titleId}
      onCancel={handleEscape}
      onClose={handleClose}
    >
      <h2 id={titleId}>{title}</h2>
      {children}
    </dialog>
  );
}

type FormDialogProps = Omit<DialogProps, "children"> & FormProps;

/** A dialog that holds a form. Its Cancel button and Escape both call `onCancel`. */
export function FormDialog({ title, wide, ...form }: FormDialogProps): VNode {
  return (
    <Dialog title={title} wide={wide} onCancel={form.onCancel}>
      <Form {...form} />
    </Dialog>
  );
}

/** Shows content above a Done button. With `shownOnce`, Escape does not close it. */
export function showDialog(title: string, content: ComponentChildren, { shownOnce = false } = {}): Promise<void> {
  return openDialog((close) => (
    <Dialog title={title} wide onCancel={shownOnce ? undefined : close}>
      <Form submit="Done" onSubmit={close}>
        {content}
      </Form>
    </Dialog>
  ));
}
