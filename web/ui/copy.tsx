import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "./controls.tsx";
import { toast } from "./toast.tsx";

const CHECK_MARK_MS = 1500;
/** The browser needs the object URL until the download has started. */
const DOWNLOAD_URL_MS = 10_000;

interface CopyButtonProps {
  what: string;
  /** The text, or a function that fetches it and returns undefined if the user cancels. */
  text: string | (() => Promise<string | undefined>);
}

export function CopyButton({ what, text }: CopyButtonProps): VNode {
  const [done, setDone] = useState(false);
  async function copy(): Promise<void> {
    const value = typeof text === "string" ? text : await text();
    if (value === undefined) return;
    await navigator.clipboard.writeText(value).catch(() => {
      throw new Error("The browser refused the clipboard. Show the value and copy it by hand.");
    });
    toast(`Copied ${what}.`);
    setDone(true);
    setTimeout(() => setDone(false), CHECK_MARK_MS);
  }
  return <Button tone="quiet" icon={done ? "check" : "copy"} label={`Copy ${what}`} onClick={copy} />;
}

/** Shows text with a button that copies it, such as a token, a link or a command. */
export function Copyable({ what, text }: { what: string; text: string }): VNode {
  return (
    <figure class="copyable" aria-label={what}>
      <code>{text}</code>
      <CopyButton what={what} text={text} />
    </figure>
  );
}

export function download(name: string, content: BlobPart): void {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_URL_MS);
}
