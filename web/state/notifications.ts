// Tells the user of new requests through the browser, if they have allowed it. A notification may show on a locked
// screen, so it names the agent and the kind of request, and nothing else.
import type { VaultRequest } from "../../src/protocol/wire/requests.ts";
import { headlineOf } from "../text/requests.ts";

let shown: { notification: Notification; about: readonly VaultRequest[] } | undefined;

/** Returns undefined in a browser that has no notifications. */
export function notificationPermission(): NotificationPermission | undefined {
  return "Notification" in window ? Notification.permission : undefined;
}

/** Shows one notification for all that have `arrived`. The last one is closed once none of its requests is `pending`. */
export function notifyOf(arrived: readonly VaultRequest[], pending: readonly VaultRequest[]): void {
  const [first] = arrived;
  const stillWaits = shown?.about.some((request) => pending.some(({ id }) => id === request.id));
  if (first || !stillWaits) {
    shown?.notification.close();
    shown = undefined;
  }
  if (!first || notificationPermission() !== "granted") return;

  const isOne = arrived.length === 1;
  const body = isOne ? `${headlineOf(first)}.` : `${arrived.length} new requests wait for you.`;
  try {
    // With a tag, several open consoles show the same news once.
    const notification = new Notification("Covault", { body, tag: `request-${first.id}` });
    notification.addEventListener("click", () => {
      window.focus();
      location.hash = isOne ? `/requests/${first.id}` : "/requests";
      notification.close();
    });
    shown = { notification, about: arrived };
  } catch {
    // Phones let only a service worker notify, and the console has none. The title still has the count.
  }
}
