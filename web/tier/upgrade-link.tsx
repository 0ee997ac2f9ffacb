import type { VNode } from "preact";
import { webUrl } from "../text/format.ts";

/** It opens a new tab, because leaving this page would sign the user out. */
export function UpgradeLink({ url, button }: { url: string | null; button?: boolean }): VNode | null {
  const href = webUrl(url ?? "");
  if (!href) return null;
  return (
    <a class={button ? "button primary" : undefined} href={href} target="_blank" rel="noreferrer">
      Upgrade
    </a>
  );
}
