// Checks that each reference in the project's files would resolve.
//
// It compares them here with the list of all entries. Asking the vault for one by name or id would trip a canary.
import type { Client } from "../../client/client.ts";
import { carriesCalls } from "../../protocol/broker/settings.ts";
import { BROKER_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { someOf } from "../framework/output.ts";
import { entriesCalled } from "../project/entries.ts";
import { ANY_SCHEME, targetOf } from "../project/manifest.ts";
import { counted } from "../scan/progress.ts";
import type { Check } from "./check.ts";
import type { Project, ProjectFile } from "./project.ts";

/** A reference in braces, in quotes, or bare. Only the first two may hold a space. */
const IN_TEXT =
  /(?<=\{\{[ \t]{0,9})cvt(?:\+\w+)?:\/\/[^\n{}]*|(?<=["'])cvt(?:\+\w+)?:\/\/[^\n"'\\]*|\bcvt(?:\+\w+)?:\/\/[^\s"'\\,;{}\]]+/g;

const MALFORMED = "Write it as cvt://ENTRY/FIELD. In a name, write / as %2F and % as %25.";
const SEE_LIST = "`covault list` shows the entries and their fields.";

interface Written {
  /** As in `.env:3`. */
  place: string;
  text: string;
}

type Fault = [problem: string, nextStep: string];

export async function checkReferences({ files, unread }: Project, client: Client | undefined): Promise<Check[]> {
  const check = "references";
  if (!client) return [{ check, status: "skipped", message: "It needs a valid token." }];

  const written = files.flatMap(referencesIn);
  const entries = written.length > 0 ? await client.listEntries() : [];
  const checks: Check[] = [];
  for (const { place, text } of written) {
    // The reference is not repeated, in case a secret was pasted into it.
    const [problem, next_step] = faultOf(text, entries) ?? [];
    if (problem) checks.push({ check, status: "failed", message: `${place} ${problem}.`, next_step });
  }
  if (unread.length > 0) {
    const next_step = "Check their permissions. For an env file, `covault run --env-file FILE -- true` says more.";
    checks.push({ check, status: "warning", message: `Could not read ${someOf(unread)}.`, next_step });
  }
  if (checks.length > 0) return checks;

  const message =
    written.length > 0 ? `${counted(written.length, "reference")} would resolve.` : "The project has none.";
  return [{ check, status: "ok", message }];
}

function referencesIn({ path, text, assignments }: ProjectFile): Written[] {
  const lines = (): { line: number; value: string }[] => text.split("\n").map((value, i) => ({ line: i + 1, value }));
  const pieces = assignments ?? lines().filter(({ value }) => !/^\s*(#|;|\/\/)/.test(value));
  return pieces.flatMap(({ line, value }) => {
    const isWholeValue = assignments && ANY_SCHEME.test(value);
    const references = isWholeValue ? [value] : (value.match(IN_TEXT) ?? []);
    return references.map((reference) => ({ place: `${path}:${line}`, text: reference.trim() }));
  });
}

export function faultOf(text: string, entries: readonly EntryMeta[]): Fault | undefined {
  const reference = targetOf(text);
  if (!reference) return ["is not a well-formed reference", MALFORMED];

  const { entry: wanted, field } = reference;
  const [entry, another] = entriesCalled(entries, wanted);
  if (!entry)
    return ["names an entry that this token does not reach", `${SEE_LIST} \`covault request\` asks for more.`];
  if (another) return ["has a name that several entries share", `Use the entry's id. ${SEE_LIST}`];
  return text.startsWith(BROKER_SCHEME) ? brokerFault(entry, field) : fieldFault(entry, field);
}

function brokerFault({ name, broker }: EntryMeta, part: string): Fault | undefined {
  if (part !== "url" && part !== "key") return ["is not a well-formed reference", "End it with /url or /key."];
  if (!broker) return [`needs a broker, and ${name} has none`, "An admin can add one with `covault entry broker`."];
  if (!carriesCalls(broker) && broker.auth !== "postgres")
    return [`names ${name}, which has no local address`, "Name the entry with `covault run --broker`."];
  return undefined;
}

function fieldFault({ name, field_names, field_kinds }: EntryMeta, field: string): Fault | undefined {
  const kind = field_kinds[field_names.indexOf(field)];
  if (!kind) return [`names a field that ${name} does not have`, SEE_LIST];
  if (kind === "l3")
    return [`names a hardware-only field of ${name}`, "Only the console can decrypt it. Use another field."];
  // The field `totp` is use-only, but a reference to it resolves to the current code.
  if (kind === "use_only" && field !== "totp") {
    return [`names a use-only field of ${name}`, "Use cvt+broker://ENTRY/url and cvt+broker://ENTRY/key."];
  }
  return undefined;
}
