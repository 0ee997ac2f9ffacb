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

const TEXT_BOXES = "textarea, input:not([type=checkbox], [type=radio], [type=search], [type=file])";

/** Remembers what each text box held before the user came to it. */
function useTyping(): { note(event: Event): void; hasChanges(): boolean } {
  const before = useRef(new Map<HTMLInputElement, string>()).current;
  return {
    note({ target }) {
      const box = target as HTMLInputElement;
      if (box.matches(TEXT_BOXES) && !before.has(box)) before.set(box, box.value);
    },
    hasChanges: () => [...before].some(([box, value]) => box.isConnected && box.value !== "" && box.value !== value),
  };
}

export function askToDiscard(): Promise<boolean | undefined> {
  return openDialog<boolean>((close) => (
    <FormDialog
      title="Discard your changes?"
      submit="Discard"
      danger
      onSubmit={() => close(true)}
      cancel="Keep editing"
      onCancel={close}
    />
  ));
}

export function Dialog({ title, onCancel, wide, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const typing = useTyping();
  const titleId = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    showFromTop(element.current);
    return () => {
      // The opener cannot take the focus back until the dialog has left the page.
      setTimeout(() => opener?.focus());
    };
  }, []);

  /** What is being sent cannot be called back, so the dialog stays to tell how it ended. */
  function mustStay(): boolean {
    return !onCancel || Boolean(element.current?.querySelector("[aria-busy=true]"));
  }

  async function cancelIfConfirmed(): Promise<void> {
    if (await askToDiscard()) onCancel?.();
  }

  function handleEscape(event: Event): void {
    if (!mustStay() && !typing.hasChanges()) return;
    event.preventDefault();
    if (!mustStay() && event.cancelable) cancelIfConfirmed();
  }

  function handleClick(event: Event): void {
    const isCancel = (event.target as Element).closest("[data-cancels]");
    if (!isCancel || !onCancel || !typing.hasChanges()) return;
    event.stopPropagation();
    cancelIfConfirmed();
  }

  function handleClose(): void {
    // A browser may close a dialog on a second Escape without asking. If it must stay, it is opened again.
    if (!mustStay() && !typing.hasChanges()) {
      onCancel?.();
      return;
    }
    showFromTop(element.current);
    if (!mustStay()) cancelIfConfirmed();
  }

  return (
    <dialog
      ref={element}
      class={wide ? "wide" : undefined}
      aria-labelledby={titleId}
      onCancel={handleEscape}
      onClose={handleClose}
      onClickCapture={handleClick}
      onFocusIn={typing.note}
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
