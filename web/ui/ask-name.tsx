import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Form, TextInput } from "./controls.tsx";
import { Dialog, openDialog } from "./dialog.tsx";

type Save = (name: string) => Promise<unknown>;

/** Asks for a name. The dialog stays open, with what was typed, until `save` returns a truthy value. */
export function askName(title: string, initial: string, save: Save): Promise<void> {
  return openDialog((close) => <AskName title={title} initial={initial} save={save} close={() => close()} />);
}

interface AskNameProps {
  title: string;
  initial: string;
  save: Save;
  close(): void;
}

function AskName({ title, initial, save, close }: AskNameProps): VNode {
  const [name, setName] = useState(initial);
  async function submit(): Promise<void> {
    const saved = await save(name);
    if (saved) close();
  }
  return (
    <Dialog title={title} onCancel={close}>
      <Form submit="Save" onSubmit={submit} onCancel={close}>
        <TextInput label="Name" required value={name} onChange={setName} />
      </Form>
    </Dialog>
  );
}
