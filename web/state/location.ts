// Everything is in the fragment, which a browser sends to no server.
import { Cell } from "./cell.ts";

/** A way in other than signing in. */
export type Entrance =
  { kind: "setup"; code: string } | { kind: "invite"; code: string; secret: string | null } | { kind: "recover" };

export const entrance = new Cell<Entrance | undefined>(undefined);

/** The current view, as in `/entries/3`. */
export const path = new Cell("/entries");

function read(): void {
  const fragment = location.hash.slice(1);
  if (fragment.startsWith("/")) {
    path.set(fragment);
    return;
  }
  const link = new URLSearchParams(fragment);
  const [setup, invite] = [link.get("setup"), link.get("invite")];
  if (setup) entrance.set({ kind: "setup", code: setup });
  if (invite) entrance.set({ kind: "invite", code: invite, secret: link.get("l3") });
  // A code must not stay in the address bar.
  history.replaceState(null, "", "/");
  path.set("/entries");
}

export function go(to: string): void {
  location.hash = to;
}

addEventListener("hashchange", read);
read();
