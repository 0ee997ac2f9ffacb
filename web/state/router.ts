// Everything is in the fragment, which a browser sends to no server.
import { Cell } from "./cell.ts";

/** A way in other than signing in. */
export type OnboardingLink =
  { kind: "setup"; code: string } | { kind: "invite"; code: string; secret: string | null } | { kind: "recover" };

export const onboardingLink = new Cell<OnboardingLink | undefined>(undefined);

/** The current view, as in `/entries/3`. */
export const path = new Cell("/entries");

/** Set by a view with unsaved work: asks whether to leave it. */
export const guard = new Cell<(() => Promise<boolean | undefined>) | undefined>(undefined);

function read(): void {
  const fragment = location.hash.slice(1);
  if (fragment.startsWith("/")) {
    const ask = guard.value;
    if (ask) history.replaceState(null, "", `#${path.value}`);
    else path.set(fragment);
    ask?.().then((agreed) => agreed && go(fragment));
    return;
  }
  const link = new URLSearchParams(fragment);
  const [setup, invite] = [link.get("setup"), link.get("invite")];
  if (setup) onboardingLink.set({ kind: "setup", code: setup });
  if (invite) onboardingLink.set({ kind: "invite", code: invite, secret: link.get("l3") });
  // A code must not stay in the address bar.
  history.replaceState(null, "", "/");
  path.set("/entries");
}

export function go(to: string): void {
  guard.set(undefined);
  location.hash = to;
}

addEventListener("hashchange", read);
read();
