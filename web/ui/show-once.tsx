import { Form } from "./controls.tsx";
import { Copyable } from "./copy.tsx";
import { Dialog, openDialog } from "./dialog.tsx";

/** Shows a new secret in a dialog. Escape does not close it, because the secret cannot be shown again. */
export function showOnce(shown: { title: string; what: string; text: string; note: string }): Promise<void> {
  return openDialog((close) => (
    <Dialog title={shown.title} wide>
      <Form submit="Done" onSubmit={close}>
        <p>{shown.note}</p>
        <Copyable what={shown.what} text={shown.text} />
      </Form>
    </Dialog>
  ));
}
