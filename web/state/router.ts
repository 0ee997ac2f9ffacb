// Routing. The current path, and the code in a setup or invite link, are in the URL's fragment, because a browser
// never sends the fragment to a server.
import { Cell } from "./cell.ts";

/** A way into the console other than signing in. An invite's `secret` decrypts the L3 key that comes with it. */
export type OnboardingLink =
  { kind: "setup"; code: string } | { kind: "invite"; code: string; secret: string | null } | { kind: "recover" };

export const onboardingLink = new Cell<OnboardingLink | undefined>(undefined);

/** The current view, as in `/entries/3`. */
export const path = new Cell("/home");

/** A view with unsaved work sets this to a function that asks the user whether to leave. */
export const confirmLeave = new Cell<(() => Promise<boolean | undefined>) | undefined>(undefined);

function readFragment(): void {
  const fragment = location.hash.slice(1);
  if (fragment.startsWith("/")) showPath(fragment);
  else readOnboardingLink(new URLSearchParams(fragment));
}

async function showPath(to: string): Promise<void> {
  const confirm = confirmLeave.value;
  if (!confirm) {
    path.set(to);
    return;
  }
  // The address bar has already changed, so put it back until the user agrees.
  history.replaceState(null, "", `#${path.value}`);
  if (await confirm()) go(to);
}

function readOnboardingLink(link: URLSearchParams): void {
  const setupCode = link.get("setup");
  const inviteCode = link.get("invite");
  if (setupCode) onboardingLink.set({ kind: "setup", code: setupCode });
  if (inviteCode) onboardingLink.set({ kind: "invite", code: inviteCode, secret: link.get("l3") });
  // A code must not stay in the address bar.
  history.replaceState(null, "", "/");
  path.set(setupCode || inviteCode ? "/entries" : "/home");
}

/** Goes to another view without asking about unsaved work. */
export function go(to: string): void {
  confirmLeave.set(undefined);
  location.hash = to;
}

// Each view decides where it is scrolled to, so the browser must not.
history.scrollRestoration = "manual";
addEventListener("hashchange", readFragment);
readFragment();
