import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "./controls.tsx";
import { toast } from "./toast.tsx";

const TICK_MS = 1500;

/** `text` may have to be fetched, and gives undefined if its user backs out. */
export function CopyButton({
  what,
  text,
}: {
  what: string;
  text: string | (() => Promise<string | undefined>);
}): VNode {
  const [done, setDone] = useState(false);
  async function copy(): Promise<void> {
    const value = typeof text === "string" ? text : await text();
    if (value === undefined) return;
    await navigator.clipboard.writeText(value).catch(() => {
      throw new Error("The browser refused the clipboard. Show the value and copy it by hand.");
    });
    toast(`Copied ${what}.`);
    setDone(true);
    setTimeout(() => setDone(false), TICK_MS);
  }
  return <Button tone="quiet" icon={done ? "check" : "copy"} label={`Copy ${what}`} onClick={copy} />;
}

/** Text to take away: a token, a link, a command. */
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
  setTimeout(() => URL.revokeObjectURL(link.href), 10_000);
}
