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
    const fetching = typeof text === "string" ? Promise.resolve(text) : text();
    // Nothing may be awaited before this call.
    const writing = writeWhenFetched(fetching);
    const value = await fetching;
    if (value === undefined) return;
    if (!(await writing)) await writeNow(value);
    toast(`Copied ${what}.`);
    setDone(true);
    setTimeout(() => setDone(false), CHECK_MARK_MS);
  }
  return <Button tone="quiet" icon={done ? "check" : "copy"} label={`Copy ${what}`} onClick={copy} />;
}

/**
 * Safari lets a page write to the clipboard only during the click itself. So this starts the write at once, with a promise of
 * the text. Returns whether it was written. If the fetch fails or is cancelled, the clipboard keeps what it had.
 */
async function writeWhenFetched(fetching: Promise<string | undefined>): Promise<boolean> {
  const blob = fetching.then((value) => {
    if (value === undefined) throw new Error("Nothing was fetched.");
    return new Blob([value], { type: "text/plain" });
  });
  // A browser that refuses the write never looks at this promise.
  blob.catch(() => undefined);
  try {
    await navigator.clipboard.write([new ClipboardItem({ "text/plain": blob })]);
    return true;
  } catch {
    return false;
  }
}

/** For a browser that takes no promise of the text. */
async function writeNow(value: string): Promise<void> {
  try {
    await navigator.clipboard.writeText(value);
  } catch {
    throw new Error("The browser refused the clipboard. Show the value and copy it by hand.");
  }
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
