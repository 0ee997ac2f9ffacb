// Works out what needs the owner's attention, apart from requests, which the console follows by itself.

import { isToRotate, reportDeletedAgents, trippedCanaries } from "../../../src/client/exposure.ts";
import { lists } from "../../../src/client/lists.ts";
import { toldApart } from "../../../src/client/namesakes.ts";
import { DAY } from "../../../src/protocol/limits.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import { agentsToShow } from "../../state/agents.ts";
import { api } from "../../state/session.ts";
import { entryInWords } from "../../text/activity.ts";
import { countEntries, isPast, nowInSeconds, quote, relativeTime } from "../../text/format.ts";
import type { Tone } from "../../ui/layout.tsx";
import { lastDeliveryInWords, webhooksToShow } from "../activity/webhook-health.ts";
import { findPresetUpdate } from "../broker/preset-notice.tsx";
import { allEntries } from "../entries/catalogue.ts";

const EXPIRES_SOON_SECONDS = 7 * DAY;
const UNUSED_COUNTED = 100;

export interface Item {
  title: string;
  detail: string;
  /** The page on which to deal with it. */
  to: string;
  badge: [tone: Tone | undefined, text: string];
}

/** The most urgent come first. */
export async function findAttentionItems(): Promise<Item[]> {
  const agents = await agentsToShow();
  const found = await Promise.all([
    leaks(),
    lockedAgents(agents),
    deletedAgents(),
    failingWebhooks(),
    expiringAgents(agents),
    keys(agents),
    unusedShares(),
  ]);
  return found.flat();
}

async function leaks(): Promise<Item[]> {
  const current = (await api().leaks()).filter(isToRotate);
  if (current.length === 0) return [];
  const title = `A scan found a secret of ${countEntries(current.length)} in a file`;
  return [{ title, detail: "Change it at its service, then here.", to: "/leaks", badge: ["bad", "Leaked"] }];
}

async function deletedAgents(): Promise<Item[]> {
  const reports = await reportDeletedAgents(api());
  return toldApart("agent", reports)
    .filter(({ to_rotate }) => to_rotate > 0)
    .map(({ id, name, to_rotate }) => ({
      title: `${quote(name)} is deleted, but knows secrets of ${countEntries(to_rotate)}`,
      detail: "They work until you change them.",
      to: `/agents/${id}`,
      badge: ["warn", `${to_rotate} to rotate`],
    }));
}

async function lockedAgents(agents: readonly Agent[]): Promise<Item[]> {
  const locked = agents.filter((agent) => agent.locked);
  if (locked.length === 0) return [];
  const trips = await trippedCanaries(api());
  const items: Item[] = [];
  for (const { id, name } of locked) {
    const toRotate = (await api().exposure(id)).filter(isToRotate).length;
    const seen = toRotate > 0 ? ` If its token has leaked, rotate ${countEntries(toRotate)}.` : "";
    const trip = trips.get(id);
    const why = trip ? `, because it asked for the canary ${entryInWords(trip)}` : "";
    items.push({
      title: `${quote(name)} is locked${why}`,
      detail: `${trip ? "Someone else may have its token." : "Unlock it or delete it."}${seen}`,
      to: `/agents/${id}`,
      badge: ["bad", trip ? "Canary" : "Locked"],
    });
  }
  return items;
}

async function failingWebhooks(): Promise<Item[]> {
  const webhooks = await webhooksToShow();
  return webhooks.flatMap(({ name, last_delivery: last }): Item[] => {
    if (!last || last.delivered) return [];
    const detail = `${lastDeliveryInWords(last)}. You may be missing alarms.`;
    return [{ title: `The webhook to ${name} is failing`, detail, to: "/webhooks", badge: ["bad", "Failing"] }];
  });
}

/** This takes the list of every entry, so Home does not wait for it before it shows the rest. */
export async function findTightenedPresets(): Promise<Item[]> {
  const items: Item[] = [];
  const brokered = (await allEntries()).filter(({ broker }) => broker);
  for (const entry of toldApart("entry", brokered)) {
    const update = await findPresetUpdate(entry);
    if (!update) continue;
    items.push({
      title: `The ${update.label} preset has been tightened since ${quote(entry.name)} was saved`,
      detail: "One tap updates it, and keeps your own settings.",
      to: `/entries/${entry.id}`,
      badge: ["warn", "Earlier rules"],
    });
  }
  return items;
}

/** An agent that registered itself is meant to expire, as a CI job's is. */
function expiringAgents(agents: readonly Agent[]): Item[] {
  const now = nowInSeconds();
  return agents.flatMap(({ id, name, expires_at, registration_key_id }): Item[] => {
    const isSoon = expires_at !== null && expires_at > now && expires_at <= now + EXPIRES_SOON_SECONDS;
    if (!isSoon || registration_key_id !== null) return [];
    const title = `${quote(name)} expires ${relativeTime(expires_at)}`;
    return [{ title, detail: "Extend it if it is still needed.", to: `/agents/${id}`, badge: ["warn", "Expiring"] }];
  });
}

async function keys(agents: readonly Agent[]): Promise<Item[]> {
  const [all, recovery] = await Promise.all([api().listKeys(), api().recovery()]);
  const activeIds = agents
    .filter(({ admin, locked, expires_at }) => admin && !locked && !isPast(expires_at))
    .map(({ id }) => id);
  const items: Item[] = [];
  if (all.filter(({ agent_id }) => activeIds.includes(agent_id)).length === 1) {
    const detail = "Add a second one, and keep it somewhere else.";
    items.push({ title: "The vault has a single hardware key", detail, to: "/keys", badge: ["warn", "No spare"] });
  }
  if (!recovery.set) {
    const detail = "Without one, losing your keys means losing the vault.";
    items.push({ title: "The vault has no recovery code", detail, to: "/keys", badge: ["warn", "No recovery"] });
  }
  return items;
}

async function unusedShares(): Promise<Item[]> {
  const { items, next } = await api().page(lists.unusedShares({ limit: UNUSED_COUNTED }));
  if (items.length === 0) return [];
  const title = `Shares of ${next ? "at least " : ""}${countEntries(items.length)} have gone unused for 30 days`;
  return [
    { title, detail: "What an agent cannot reach, it cannot leak.", to: "/unused", badge: [undefined, "Unused"] },
  ];
}
