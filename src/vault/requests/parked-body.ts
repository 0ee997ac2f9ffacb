// The body of a parked change. It may hold an entry's values, so showing it to an admin is a disclosure like any other.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed } from "../../crypto/seal.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { matchSignedRoute } from "../../protocol/signed-routes.ts";
import type { Fields, NewEntry } from "../../protocol/wire/entries.ts";
import type { VaultRequest } from "../../protocol/wire/requests.ts";
import { selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import type { FoundRequest } from "../../store/queries/requests.ts";
import { exposeToViewers, selectPart } from "../../store/queries/requests.ts";
import { chunks } from "../../store/query.ts";
import { mayViewParkedValues } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import type { PendingDisclosure, Recipient } from "../audit/disclosures.ts";
import { discloseParkedBody } from "../audit/disclosures.ts";
import { isOverCap } from "../audit/hourly-cap.ts";
import { Secret } from "../audit/secret.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { tampered } from "../core/state.ts";
import { decryptEntry } from "../entries/content.ts";
import { valuesOf } from "../entries/rows.ts";
import type { ChangeDetail } from "./stored.ts";

/** A body is stored in parts. Encrypted, a character takes up to four bytes, and a Durable Object's row holds 2 MB. */
const PART_CHARS = 480_000;
/** This many fit in one reply from the database. */
const PARTS_PER_READ = 2;

export function encryptParts(draft: Draft, id: number, body: string): Promise<string[]> {
  const count = Math.ceil(body.length / PART_CHARS);
  const parts = Array.from({ length: count }, (_, i) => body.slice(i * PART_CHARS, (i + 1) * PART_CHARS));
  return Promise.all(parts.map((part, i) => encrypt(draft.keys, PLACES.requestPart(id, i), part)));
}

/** Returns the exact text that the tap is bound to. It is empty for a change without a body. */
async function readBody(vault: Vault, id: number, { parts, body_sha256 }: ChangeDetail): Promise<string> {
  const body = await decryptParts(vault, id, parts);
  if ((await sha256Hex(body)) !== body_sha256) throw tampered(`Request ${id}`);
  return body;
}

export async function decryptParts(vault: Vault, id: number, count: number): Promise<string> {
  let text = "";
  for (const numbers of chunks([...Array(count).keys()], PARTS_PER_READ)) {
    const rows = await vault.db.read(...numbers.map((number) => selectPart(id, number)));
    for (const [i, number] of numbers.entries()) {
      const found = rows[i]?.[0];
      if (!found) throw notPending(id);
      const part = await decrypt<string>(vault.keys, PLACES.requestPart(id, number), found.envelope);
      if (part === undefined) throw tampered(`Request ${id}`);
      text += part;
    }
  }
  return text;
}

function notPending(id: number): VaultError {
  return new VaultError("conflict", `Request ${id} is no longer pending.`, { reason: "not_pending" });
}

/** A parked change that has been matched to its route. */
export interface RunnableChange {
  /** The HTTP status of the route's answer when it succeeds. */
  status: number;
  run(tap: VerifiedTap): Promise<unknown>;
}

/** The vault's rules know no routes, so the HTTP layer passes this in. It throws if no signed route accepts the change. */
export type PrepareChange = (method: string, path: string, body: string) => RunnableChange;

/** Hands the body to its route, which is the one use of it that is no disclosure. */
export async function prepareParked(
  vault: Vault,
  id: number,
  detail: ChangeDetail,
  prepare: PrepareChange,
): Promise<RunnableChange> {
  return prepare(detail.method, detail.path, await readBody(vault, id, detail));
}

/** Returns what a console session is shown of a pending change: its body, or the fact that the body is withheld. */
export async function showParkedBody(
  recipient: Recipient,
  row: FoundRequest,
  detail: ChangeDetail,
): Promise<Pick<VaultRequest, "body" | "body_withheld">> {
  const { vault, caller } = recipient;
  const text = await readBody(vault, row.id, detail);
  if (text === "") return {};
  const body = JSON.parse(text);
  const secrets = await secretsIn(vault, detail, body);
  if (!secrets) return { body };
  if (!mayViewParkedValues(caller, row.agent_id, secrets.entries)) return { body_withheld: true };

  const secret = new Secret(text);
  try {
    const disclosed = await discloseParkedBody(recipient, row.id, secret, secrets.stored);
    if (!disclosed) throw notPending(row.id);
    return { body: JSON.parse(disclosed.text(secret)) };
  } catch (error) {
    if (isOverCap(error)) return { body_withheld: true };
    throw error;
  }
}

interface ParkedSecrets {
  /** The entries that the values are for. */
  entries: { scopes: string }[];
  /** The values in the body that an entry already has. */
  stored: PendingDisclosure[];
}

/** Returns undefined if the body holds no secret. It passed its route's schema when it was parked. */
async function secretsIn(
  vault: Vault,
  { method, path }: ChangeDetail,
  body: Partial<NewEntry> & { entries?: NewEntry[] },
): Promise<ParkedSecrets | undefined> {
  const match = matchSignedRoute(method, path);
  const scopesOf = ({ scopes = "" }: Partial<NewEntry>): { scopes: string } => ({ scopes });
  switch (match?.action) {
    case "entry.create":
      return { entries: [scopesOf(body)], stored: [] };
    case "entry.import":
      return { entries: body.entries?.map(scopesOf) ?? [], stored: [] };
    case "entry.update":
      return body.fields && secretsInEdit(vault, Number(match.params.id), body.fields);
    case "recovery.set":
    case "webhook.create":
      // The recovery proof takes over the whole vault, and a webhook's URL may be its channel's credential. So each counts
      // as an entry that only all-access reaches.
      return { entries: [{ scopes: "" }], stored: [] };
    default:
      return undefined;
  }
}

/** An edit replaces all fields, so its body usually repeats the values that it leaves as they are. */
async function secretsInEdit(vault: Vault, id: number, fields: Fields): Promise<ParkedSecrets> {
  const [[found], [version]] = await vault.db.read(selectEntryRow(id), selectContent(id));
  const row = await ifSealed(vault.keys, "entry", found);
  const content = row && (await decryptEntry(vault.keys, "content", row, row.content_version, version?.content ?? ""));
  if (row?.id !== id || !content) return { entries: [{ scopes: "" }], stored: [] };

  const sent = Object.values(fields).flatMap((field) => {
    if (typeof field === "string") return [new Secret(field)];
    return "use_only" in field && field.value !== undefined ? [new Secret(field.value)] : [];
  });
  const selection = content.fields.flatMap(({ value }, i) => (sent.some((one) => one.equals(value)) ? [i] : []));
  const entry = valuesOf({ row, content });
  const disclosure = { entry, selection, action: "request.read", how: "seen", recorded: null } as const;
  return { entries: [row], stored: selection.length > 0 ? [disclosure] : [] };
}

/** Adds to an approved change the record that those who were shown its body know the values that it writes. */
export function recordViewersExposure(draft: Draft, id: number): void {
  const written = draft.events.flatMap(({ entry_id, entry_version, typed }) =>
    entry_id && entry_version && typed ? [[entry_id, entry_version, typed] as const] : [],
  );
  if (written.length > 0) draft.write(exposeToViewers(id, draft.now, draft.seq, written));
}
