// The dialogs that ask for one line of text.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { TextInput } from "./controls.tsx";
import { type Close, FormDialog, openDialog } from "./dialog.tsx";

interface Question<Result> {
  title: string;
  intro?: ComponentChildren;
  label: string;
  hint?: string;
  type?: "password";
  initial?: string;
  optional?: boolean;
  submit: string;
  danger?: boolean;
  /** If it throws or returns undefined, the dialog stays open with what was typed. */
  act(typed: string): Promise<Result | undefined>;
}

/** Returns the result of `act`, or undefined if the user cancels. */
export function askText<Result>(question: Question<Result>): Promise<Result | undefined> {
  return openDialog<Result>((close) => <TextDialog question={question} close={close} />);
}

export function askName(title: string, initial: string, save: (name: string) => Promise<unknown>): Promise<unknown> {
  return askText({ title, label: "Name", initial, submit: "Save", act: save });
}

function TextDialog<Result>({ question, close }: { question: Question<Result>; close: Close<Result> }): VNode {
  const { title, intro, label, hint, type, initial = "", optional, submit, danger, act } = question;
  const [typed, setTyped] = useState(initial);
  async function answer(): Promise<void> {
    const result = await act(typed);
    if (result !== undefined) close(result);
  }
  return (
    <FormDialog title={title} submit={submit} danger={danger} onSubmit={answer} onCancel={close}>
      {intro && <p>{intro}</p>}
      <TextInput label={label} hint={hint} type={type} required={!optional} value={typed} onChange={setTyped} />
    </FormDialog>
  );
}
