// Says in a sentence what a signed request will do, so that the owner knows what the tap approves. The sentence is built
// from the request itself, and never from what its maker says about it.

import type { Change } from "../../src/client/changes.ts";
import { ApiError } from "../../src/client/errors.ts";
import { isToRotate } from "../../src/client/exposure.ts";
import { overlapWarning } from "../../src/client/identity-rules.ts";
import { lists } from "../../src/client/lists.ts";
import { toldApart } from "../../src/client/namesakes.ts";
import { isLogin } from "../../src/protocol/broker/settings.ts";
import { splitScopes } from "../../src/protocol/scopes.ts";
import type { SignedAction } from "../../src/protocol/signed-routes.ts";
import { matchSignedRoute, SIGNED_ROUTES } from "../../src/protocol/signed-routes.ts";
import type {
  Broker,
  EntryMeta,
  EntryUpdate,
  FieldKind,
  Fields,
  FieldValue,
  NewEntry,
} from "../../src/protocol/wire/entries.ts";
import type { NewIdentity } from "../../src/protocol/wire/identities.ts";
import type { PairingApproval } from "../../src/protocol/wire/pairings.ts";
import { api, signedIn } from "../state/session.ts";
import { EACH_LOGIN, removedRules } from "../text/ask-rules.ts";
import { KIND_NAMES, kindOf } from "../text/field-kinds.ts";
import { count, countEntries, duration, nowInSeconds, quote, webUrl } from "../text/format.ts";
import type { Warning } from "../text/logins.ts";
import { CANNOT_WITHHOLD, updateInSentences, wantedInWords } from "../text/pairings.ts";
import { grantSentence } from "../text/requests.ts";
import type { Fact } from "../ui/layout.tsx";
import { type Body, brokerWords, factsOf } from "./details.ts";
import { approvalsEndingWith, type Removed } from "./key-approvals.ts";
import {
  agentName,
  agentNameClash,
  entryName,
  entryNames,
  keyName,
  manyEntryNames,
  registrationKeyName,
  scopeNamer,
} from "./lookups.ts";
import { problemWithSecret } from "./valid.ts";

export interface Description {
  sentence: string;
  facts: Fact[];
  danger?: boolean;
}

interface Subject {
  /** The path's one parameter. */
  id: string;
  body: Body;
  query: URLSearchParams;
}

/** A sentence. Each key of the body is listed under it as a fact, apart from those that the sentence has already `said`. */
type Wording = string | { sentence: string; said?: string[]; facts?: Fact[] };

/** For a sentence that includes the name in the body. */
const named = (sentence: string): Wording => ({ sentence, said: ["name"] });

/** What the vault revokes along with its trust in an agent. */
const DERIVED_FROM_AGENT = "Any sessions, invites, registration keys and pending requests that it has end for good.";

/** Every signed route must have a wording here, or the console does not compile. */
const WORDINGS: Record<SignedAction, (subject: Subject) => Wording | Promise<Wording>> = {
  "entry.create": async ({ body }) => {
    const [existing] = await api().listEntries({ name: String(body.name) });
    const clash = existing
      ? ` Entry ${existing.id} already has this name, so references by name may become ambiguous.`
      : "";
    // With a key that the vault makes, it would be untrue to list no fields.
    const hasOnlyNewKey = body.make_key && Object.keys(body.fields ?? {}).length === 0;
    const said = hasOnlyNewKey ? ["name", "fields"] : ["name"];
    return { sentence: `Create the entry ${quote(String(body.name))}.${clash}`, said };
  },
  "entry.update": describeUpdate,
  "entry.scopes": async ({ id }) => `Change who reaches ${await entryName(id)}.`,
  "entry.share": describeSharing,
  "entry.delete_many": async ({ body }) => ({
    sentence: `Move ${countOfEntries(body)} to the trash. Agents lose them at once; you can restore them for 30 days.`,
    said: ["entry_ids"],
    facts: [["Entries", await manyEntryNames(body.entry_ids as number[])]],
  }),
  "entry.delete": async ({ id, query }) =>
    query.get("purge") === "true"
      ? `Erase ${await entryName(id)} and its history for good. This cannot be undone.`
      : `Move ${await entryName(id)} to the trash. Agents lose it at once; you can restore it for 30 days.`,
  "entry.restore": async ({ id }) => `Restore ${await entryName(id)}, for those who reached it before.`,
  "entry.restore_many": async ({ body }) => ({
    sentence: `Restore ${countOfEntries(body)}, for those who reached them before.`,
    said: ["entry_ids"],
    facts: [["Entries", await manyEntryNames(body.entry_ids as number[], lists.trash())]],
  }),
  "exposure.done": async ({ id, body }) => ({
    sentence: `Take ${await entryName(id)} off the list of ${body.agent_id ? `what to rotate for ${await agentName(String(body.agent_id))}` : "leaks"}. Its values stay as they are, so the vault takes your word that they are no secret, or have been ended at their service.`,
    said: ["agent_id", "last_at"],
  }),
  "entry.reveal": async ({ id, body }) =>
    `Reveal all the values of ${await entryName(id)}${body.version ? ` at version ${body.version}` : ""}, use-only ones included.`,
  "entry.rollback": describeRollback,
  "vault.export": () => "Export every entry with all its values, use-only ones included.",
  "vault.backup": ({ query }) =>
    query.has("own_key")
      ? "Download a backup of the whole vault that opens with the downloader's own key. It shows them every value, use-only ones included."
      : "Download a backup of the whole vault. Whoever also has the root key can open it.",
  "entry.import": describeImport,

  "agent.create": async ({ body }) =>
    named(
      `Create the ${body.admin ? "admin" : "agent"} ${quote(String(body.name))} and its token.${await agentNameClash(String(body.name))}`,
    ),
  "agent.update": describeAgentUpdate,
  "agent.rotate": describeRotation,
  "agent.delete": describeDeletion,
  "group.create": ({ body }) => named(`Create the group ${quote(String(body.name))}.`),
  "group.rename": async ({ id }) => `Rename the group ${(await scopeNamer())(id)}.`,
  "group.delete": async ({ id }) => `Delete ${(await scopeNamer())(id)}, and strip it from every agent and entry.`,

  "registration_key.create": ({ body }) =>
    named(
      `Create the registration key ${quote(String(body.name))}. Whoever holds it can make ${body.reusable ? "any number of agents" : "one agent"} without a tap.`,
    ),
  "registration_key.revoke": async ({ id }) =>
    `Revoke ${await registrationKeyName(id)}. The agents that it made live on.`,

  "request.approve": describeApproval,
  "identity.create": describeIdentity,
  "identity.delete": async ({ id }) => {
    const rule = await api().listed(lists.identities(), Number(id));
    const which = rule ? `the rule that lets jobs act as ${await agentName(rule.agent_id)}` : `identity rule ${id}`;
    return `Delete ${which}. The tokens that it has given out end at once.`;
  },
  "pairing.approve": describePairing,
  "lease.revoke": async ({ id }) => {
    const lease = await api().listed(lists.leases(), Number(id));
    return `End the lease ${lease ? `of ${await entryNames(lease.entry_ids)} to ${await agentName(lease.agent_id)}` : id} now.`;
  },
  "webhook.create": ({ body }) => ({
    sentence: body.format
      ? `Send notices to ${quote(String(body.format))}. They name agents and entries, and quote an agent's reason for asking.`
      : "Create a webhook, which will be told of what happens in this vault.",
    said: ["format"],
  }),
  "webhook.delete": async ({ id }) => {
    const webhook = await api().listed(lists.webhooks(), Number(id));
    return `Delete the webhook ${webhook ? `to ${new URL(webhook.url).origin} (webhook ${id})` : id}. It will hear of nothing more.`;
  },
  "webhook.redeliver": ({ id }) => `Send delivery ${id} to its webhook again.`,

  "key.invite": async ({ body }) => ({
    sentence: `Make a single-use invite. Whoever holds it can enrol a hardware key as ${body.agent_id ? await agentName(String(body.agent_id)) : "the admin that asked"} for the next hour.`,
    said: ["agent_id"],
  }),
  "invite.revoke": describeInviteRevocation,
  "key.update": async ({ id }) => `Change the hardware key ${await keyName(id)}.`,
  "key.delete": async ({ id, body }) => ({
    sentence: `Remove the hardware key ${await keyName(id)}. Its sessions and invites end for good. So do the grants, leases, CI rules and registration keys that it approved, unless they are kept.`,
    said: ["keep"],
    facts: await endedAndKept({ keyId: id }, body),
  }),
  "recovery.set": () =>
    "Set a new recovery code. Whoever holds it can take over the vault; any earlier code stops working.",
};

export async function describe({ method, path, body: given }: Change<unknown>): Promise<Description> {
  const body: Body = { ...given };
  const match = matchSignedRoute(method, path);
  // The vault parks nothing but signed routes, so this happens only if it has been upgraded since the page loaded.
  if (!match) throw new Error("This console does not know that kind of change. Reload the page.");

  const { pathname, searchParams: query } = new URL(path, location.origin);
  const [id = ""] = Object.values(match.params);
  const wording = await WORDINGS[match.action]({ id, body, query });
  const { sentence, said = [], facts = [] } = typeof wording === "string" ? { sentence: wording } : wording;
  const bodyFacts = await factsOf(body, said, pathname);
  const danger = method === "DELETE" || body.abandon_l3_key === true;
  return { sentence, facts: [...bodyFacts, ...facts], danger };
}

function countOfEntries(body: Body): string {
  return countEntries(new Set(body.entry_ids as number[]).size);
}

async function describeSharing({ body }: Subject): Promise<Wording> {
  const nameOf = await scopeNamer();
  const namesIn = (scopes: unknown): string =>
    splitScopes(String(scopes ?? ""))
      .map(nameOf)
      .join(", ");
  const ids = body.entry_ids as number[];
  const isOne = ids.length === 1;
  const facts: Fact[] = [
    ["Shared with", namesIn(body.add)],
    ["No longer shared with", namesIn(body.remove)],
    ["Entries", isOne ? "" : await manyEntryNames(ids)],
  ];
  return {
    sentence: `Change who reaches ${isOne ? await entryNames(ids) : countOfEntries(body)}.`,
    said: ["entry_ids", "add", "remove"],
    facts: facts.filter(([, text]) => text !== ""),
  };
}

async function describeIdentity({ body }: Subject): Promise<Wording> {
  const { agent_id, issuer, audience = location.origin, claims } = body as NewIdentity;
  const claimFacts = Object.entries(claims).map(
    ([name, value]): Fact => [`Claim ${quote(name)}`, typeof value === "string" ? quote(value) : String(value)],
  );
  const rules = await api().listIdentities();
  const agents = toldApart("agent", await api().listAgents());
  const nameOf = (id: number): string => quote(agents.find((agent) => agent.id === id)?.name ?? `Agent ${id}`);
  const overlap = overlapWarning({ agent_id, issuer, audience, claims }, rules, nameOf);
  return {
    sentence: `Let any job with this identity act as ${await agentName(agent_id)}, without a tap.${overlap ? ` ${overlap}` : ""}`,
    said: ["agent_id", "issuer", "audience", "claims"],
    facts: [["Issuer", quote(issuer)], ["Audience", quote(audience)], ...claimFacts],
  };
}

async function describePairing({ id: code, body }: Subject): Promise<Wording> {
  const { agent_id, agent_name, all_access, ip, entries, wants = [], updates = [] } = await api().getPairing(code);
  const { withhold = [], share = [] } = body as PairingApproval;
  const nameOf = await scopeNamer();

  const agent = `the agent ${quote(agent_name)}`;
  const sentences: string[] = [];
  if (agent_id === null) {
    const withEntries = entries.length > 0 ? `, with ${countEntries(entries.length)} of its own` : "";
    const clash = await agentNameClash(agent_name);
    sentences.push(`Create ${agent}${withEntries}. Its token goes to the machine that began this pairing.${clash}`);
  } else if (entries.length > 0) {
    sentences.push(`Create ${countEntries(entries.length)} for ${agent}.`);
  }
  if (withhold.length > 0) sentences.push(`Withhold ${withhold.map(quote).join(", ")} from it.`);
  if (withhold.length > 0 && all_access) sentences.push(CANNOT_WITHHOLD);
  if (updates.length > 0)
    sentences.push(`Store the values that ${agent} has sent for ${countEntries(updates.length)}.`);
  if (share.length > 0) sentences.push(`Share ${await entryNames(share)} with ${agent}.`);
  else if (wants.length > 0) sentences.push(`Share none of the entries that ${agent} asks for.`);

  const { brokerInWords } = await brokerWords();
  const facts: Fact[] = [["Asked from", ip ?? "An unknown address"]];
  for (const { name, broker } of entries) if (broker) facts.push([quote(name), brokerInWords(broker)]);
  for (const update of updates) facts.push([quote(update.name), updateInSentences(update, nameOf).join(" ")]);
  for (const id of share) {
    const entry = wants.flatMap(({ matches }) => matches).find((match) => match.id === id);
    if (entry) facts.push([quote(entry.name), wantedInWords(entry, nameOf)]);
  }
  return { sentence: sentences.join(" "), said: ["withhold", "share", "entry_names"], facts };
}

/**
 * Returns undefined if the vault refuses the lookup, since an admin may change what it cannot read. Any other failure
 * fails the description, which would otherwise leave out what the change takes away.
 */
async function unlessRefused<Value>(lookup: Promise<Value>): Promise<Value | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const mayPass = [408, 429].includes(error.status) && error.reason !== "hourly_cap";
    if (error.status >= 400 && error.status < 500 && !mayPass) return undefined;
    throw error;
  }
}

const NOT_COMPARED: Fact = ["Removes", "Unknown. The vault does not show you what this replaces."];

/** Says which of the entry's fields are removed or change their kind. A field that a write leaves out is removed. */
function fieldChanges(before: EntryMeta, kindsAfter: Map<string, FieldKind>): Fact[] {
  return [...kindsByName(before)].flatMap(([name, from]): Fact[] => {
    const to = kindsAfter.get(name);
    if (!to) return [["Removes", quote(name)]];
    if (to === from) return [];
    return [
      ["Changes kind", `${quote(name)} goes from ${KIND_NAMES[from]} to ${KIND_NAMES[to]}.${caveatOf(from, to)}`],
    ];
  });
}

function kindsByName({
  field_names,
  field_kinds,
}: Pick<EntryMeta, "field_names" | "field_kinds">): Map<string, FieldKind> {
  return new Map(field_names.map((name, i) => [name, field_kinds[i] ?? "plain"]));
}

function caveatOf(from: FieldKind, to: FieldKind): string {
  if (to === "l3") return " The vault can still read the old value in the history, so change the secret too.";
  if (from === "l3") return " The vault will be able to read it.";
  return "";
}

/** A field that only becomes use-only keeps its value, whether that is sent again or left out. */
function isNewValue(after: FieldValue | undefined, before: FieldValue | undefined): boolean {
  if (typeof after === "object" && "use_only" in after) return after.value !== undefined && after.value !== before;
  return JSON.stringify(after) !== JSON.stringify(before);
}

/** Says which values are new. A new URL's origin is shown, since it decides where a password gets typed. */
async function newValues(id: string, fields: Fields): Promise<Fact[]> {
  const before = await unlessRefused(api().getEntry(Number(id)));
  const changed = Object.keys(fields).filter((name) => isNewValue(fields[name], before?.fields[name]));
  const names = changed.map(quote).join(", ") || "None";
  const facts: Fact[] = [[before ? "New values" : "Perhaps new", names]];

  const url = changed.includes("url") && typeof fields.url === "string" ? webUrl(fields.url) : undefined;
  if (url) facts.push(["New URL at", new URL(url).origin]);
  return facts;
}

/** New settings replace the old ones whole, so a rule or a limit that they leave out is gone. */
async function brokerWarnings(before: Broker, after: Broker): Promise<Warning[]> {
  const warnings = isLogin(before) ? (await brokerWords()).loginWarnings(before, after) : [];
  const removed = removedRules(before, after);
  if (removed.length === 0) return warnings;
  const sentence = removed.includes(EACH_LOGIN)
    ? "Logins will no longer wait for a tap."
    : `This removes or changes ${count(removed.length, "ask rule")}.`;
  return [[sentence, ...removed.map((calls): Fact => ["Removes the rule", `A tap for ${calls}.`])], ...warnings];
}

async function describeUpdate({ id, body }: Subject): Promise<Wording> {
  const update = body as EntryUpdate;
  const { broker, fields, rotated } = update;
  const before = await unlessRefused(api().describeEntry(Number(id)));

  const warnings = broker && before?.broker ? await brokerWarnings(before.broker, broker) : [];
  if (before?.public_key) warnings.push(...(await brokerWords()).oldKeyWarnings(before, update));
  const facts = warnings.flatMap(([, ...itsFacts]) => itsFacts);
  const sentences = [`Save changes to ${await entryName(id)}.`, ...warnings.map(([sentence]) => sentence)];
  if (fields) {
    const kinds = new Map(Object.entries(fields).map(([name, value]) => [name, kindOf(name, value)]));
    facts.push(...(await newValues(id, fields)));
    if (before) facts.push(...fieldChanges(before, kinds));
    const unfit = await problemWithSecret(broker === undefined ? before?.broker : broker, fields);
    if (unfit) sentences.push(`The vault will refuse this. ${unfit}`);
  } else if (rotated) {
    sentences.push("The vault cannot read a hardware-only field, so it takes your word that the secret is a new one.");
  }
  if (!before && (broker || fields)) facts.push(NOT_COMPARED);
  return { sentence: sentences.join(" "), facts };
}

async function describeRollback({ id, body }: Subject): Promise<Wording> {
  const before = await unlessRefused(api().describeEntry(Number(id)));
  const history = await unlessRefused(api().listHistory(Number(id)));
  const old = history?.find(({ version }) => version === body.to_version);
  return {
    sentence: `Bring back the name and fields of ${await entryName(id)} from version ${body.to_version}.`,
    said: ["to_version"],
    facts: before && old ? fieldChanges(before, kindsByName(old)) : [NOT_COMPARED],
  };
}

async function describeAgentUpdate({ id, body }: Subject): Promise<Wording> {
  const onlyLocks = Object.keys(body).every((key) => key === "locked" || key === "version");
  if (onlyLocks && body.locked !== undefined) {
    const name = await agentName(id);
    return { sentence: body.locked ? `Lock ${name}. ${DERIVED_FROM_AGENT}` : `Unlock ${name}.`, said: ["locked"] };
  }

  const sentence = `Change ${await agentName(id)}.`;
  const before = await unlessRefused(api().getAgent(Number(id)));
  const changesAdmin = body.admin !== undefined && body.admin !== before?.admin;
  const expiresNow = typeof body.expires_at === "number" && body.expires_at <= nowInSeconds();
  return body.locked === true || changesAdmin || expiresNow ? `${sentence} ${DERIVED_FROM_AGENT}` : sentence;
}

async function describeRotation({ id }: Subject): Promise<Wording> {
  const sentence = `Give ${await agentName(id)} a new token. The old one stops working at once. ${DERIVED_FROM_AGENT}`;
  return Number(id) === signedIn().me.id ? `${sentence} Only this session goes on.` : sentence;
}

async function describeInviteRevocation({ id }: Subject): Promise<Wording> {
  const invites = await unlessRefused(api().listInvites());
  const invite = invites?.find((one) => one.id === id);
  const which = invite ? `the invite for ${await agentName(invite.agent_id)}` : "an invite";
  return `Revoke ${which}, so that it can no longer enrol a hardware key.`;
}

/** What is to be kept is never left unsaid, so a failed lookup fails the description. */
async function endedAndKept(removed: Removed, body: Body): Promise<Fact[]> {
  const keep = (body.keep ?? []) as number[];
  const approvals = await approvalsEndingWith(removed);
  const unlisted = keep.filter((id) => !approvals.some((approval) => approval.id === id));
  return [
    ...approvals.map(
      ({ id, what, detail }): Fact => (keep.includes(id) ? ["Keeps", `${what}. ${detail}`] : ["Ends", what]),
    ),
    ...unlisted.map((id): Fact => ["Keeps", `Approval ${id}, which is not among the key's at present.`]),
  ];
}

async function describeDeletion({ id, body }: Subject): Promise<Wording> {
  const sentence = `Delete ${await agentName(id)}. Its token and any hardware keys stop working at once. ${DERIVED_FROM_AGENT}`;
  // This is only advice, which the agent's page repeats, so its failure does not hold up a deletion.
  const exposure = await api()
    .exposure(Number(id))
    .catch(() => []);
  const toRotate = exposure.filter(isToRotate).length;
  const facts = await endedAndKept({ agentId: Number(id) }, body);
  if (toRotate > 0) facts.push(["To rotate", `It has seen the current values of ${countEntries(toRotate)}.`]);
  return { sentence, said: ["keep"], facts };
}

async function describeApproval({ id, body }: Subject): Promise<Wording> {
  const request = await api().getRequest(Number(id));
  if (request.kind === "call") {
    return {
      sentence: grantSentence(request, body.allow_rule_seconds as number | undefined),
      said: ["allow_rule_seconds"],
      facts: [["Entry", await entryName(request.entry_id ?? 0)]],
    };
  }

  const who = await agentName(request.agent_id);
  const entries = await entryNames(body.entry_ids as number[]);
  return {
    sentence: `Let ${who} read and use ${entries} for ${duration(Number(body.ttl_seconds))}.`,
    said: ["entry_ids", "ttl_seconds"],
  };
}

const NAMES_SHOWN = 8;

async function describeImport({ body }: Subject): Promise<Wording> {
  const entries = body.entries as NewEntry[];
  const names = entries.slice(0, NAMES_SHOWN).map(({ name }) => quote(name));
  if (entries.length > NAMES_SHOWN) names.push(`and ${entries.length - NAMES_SHOWN} more`);
  const { brokerInWords } = await brokerWords();
  const settings: Fact[] = [];
  for (const { name, broker, canary } of entries) {
    if (broker) settings.push([quote(name), brokerInWords(broker)]);
    if (canary) settings.push([quote(name), "A canary."]);
  }
  const scopes = [...new Set(entries.flatMap((entry) => entry.scopes?.split(",") ?? []))].filter(Boolean).join(",");
  return {
    sentence: `Import ${countEntries(entries.length)}.`,
    said: ["entries"],
    facts: [
      ["Entries", names.join(", ")],
      ...(await factsOf({ scopes }, [], SIGNED_ROUTES["entry.import"].path)),
      ...settings,
    ],
  };
}
