import { Copyable } from "./copy.tsx";
import { showDialog } from "./dialog.tsx";
import { QrCode } from "./qr-code.tsx";

interface Shown {
  title: string;
  what: string;
  text: string;
  note: string;
  /** Also shows the text as a QR code. */
  qr?: boolean;
}

/** Shows a new secret in a dialog. Escape does not close it, because the secret cannot be shown again. */
export function showOnce(shown: Shown): Promise<void> {
  const content = (
    <>
      <p>{shown.note}</p>
      {shown.qr && <QrCode text={shown.text} label={`The ${shown.what} as a QR code`} />}
      <Copyable what={shown.what} text={shown.text} />
    </>
  );
  return showDialog(shown.title, content, { shownOnce: true });
}
