import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Form, TextInput } from "./controls.tsx";
import { Dialog, openDialog } from "./dialog.tsx";

type Save = (name: string) => Promise<unknown>;

/** Stays open, with what was typed, until `save` gives something. */
export function askName(title: string, initial: string, save: Save): Promise<void> {
  return openDialog((close) => <AskName title={title} initial={initial} save={save} close={() => close()} />);
}

function AskName({
  title,
  initial,
  save,
  close,
}: {
  title: string;
  initial: string;
  save: Save;
  close(): void;
}): VNode {
  const [name, setName] = useState(initial);
  return (
    <Dialog title={title} onCancel={close}>
      <Form submit="Save" onSubmit={async () => (await save(name)) && close()} onCancel={close}>
        <TextInput label="Name" required value={name} onChange={setName} />
      </Form>
    </Dialog>
  );
}
