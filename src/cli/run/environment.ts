// Builds the environment for the command of `covault run`.
import { existsSync, readFileSync } from "node:fs";
import type { Client } from "../../client/client.ts";
import { parseDotenv, variablesOf } from "../../importers/env/dotenv.ts";
import { decodeText, UnreadableFile } from "../../importers/text.ts";
import {
  BROKER_SCHEME,
  FILE_SCHEME,
  formatReference,
  PLACEHOLDER,
  parseReference,
  REFERENCE_SCHEME,
} from "../../protocol/references.ts";
import type { EntryMeta, FieldKind } from "../../protocol/wire/entries.ts";
import { checkReference, resolveAll } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";
import { inheritableEnvironment, OWN_SECRETS } from "../framework/own-secrets.ts";
import { writeSecretFile } from "./files.ts";
import type { FromProject } from "./project.ts";
import { changesHowProgramsRun } from "./unsafe-variables.ts";

/** The start of any kind of reference, with something before it. */
const INNER_REFERENCE = /.cvt(\+[a-z]+)?:\/\//s;
/** Variables in which npm, sudo and bash keep the text of a command. A reference there is not meant for us. */
const HOLDS_A_COMMAND = /^(npm_lifecycle_script|npm_package_.*|npm_config_call|SUDO_COMMAND|BASH_FUNC_.*)$/;

export interface Sources {
  /** The paths of .env files. */
  files: readonly string[];
  /** The names or ids of entries. */
  entries: readonly string[];
  /** The names or ids of the entries whose tools are to go through the broker. */
  brokers: readonly string[];
  /** Whether calls to the brokered services' own addresses go through the broker too. */
  proxy: boolean;
}

/**
 * Starts from our own environment, lays the project, the files, the entries and the brokers over it in that order, and
 * replaces each reference with its value. `secrets` lists what is to be masked.
 */
export async function childEnvironment(
  { files, entries, brokers, proxy }: Sources,
  { secrets, callersSecrets, moved, needsProxy, credentials }: FromProject,
): Promise<{ env: Record<string, string>; secrets: string[] }> {
  function connect(): Client {
    const { url, token } = credentials();
    return clientFor(url, token);
  }

  const fromFiles = new Map(files.flatMap((file) => [...readEnvFile(file, moved.get(file))]));
  const variables = new Map([...inheritedVariables(fromFiles), ...secrets, ...fromFiles]);
  const found = await Promise.all(entries.map((entry) => connect().findEntry(entry)));
  for (const [name, reference] of variablesOfEntries(found)) variables.set(name, reference);
  // With the token, the command could read more than it was given.
  variables.delete("COVAULT_TOKEN");
  // The listener needs Node's HTTP server and crypto, which a run without a broker should not wait for.
  if (brokers.length > 0 || [...variables.values()].some((text) => text.includes(BROKER_SCHEME))) {
    const { setUpBrokers } = await import("./broker/setup.ts");
    await setUpBrokers({ entries: brokers, env: variables, fromFiles, proxy: proxy || needsProxy, credentials });
  } else if (proxy) {
    throw new CliError("usage", "--proxy has no entry to broker.", "Name one with --broker.");
  }

  const settings = [...variables].map(([name, text]) => {
    const isFromFile = fromFiles.get(name) === text;
    return readSetting(name, text, isFromFile);
  });
  const references = settings.flatMap((setting) => setting.references);
  const values = await resolveAll(connect, references);
  for (const { name, fill } of settings) {
    const value = fill((reference) => values.get(reference) ?? "");
    if (value.includes("\0")) {
      const hint = "Use cvt+file://ENTRY/FIELD, or `covault inject`.";
      throw new CliError("usage", `The value for ${name} holds a NUL, which no variable can.`, hint);
    }
    variables.set(name, value);
  }
  return { env: Object.fromEntries(variables), secrets: [...values.values(), ...callersSecrets] };
}

/** One of Covault's own credentials is passed on only if it is a reference, which shows that it is meant for the command. */
function inheritedVariables(fromFiles: ReadonlyMap<string, string>): Map<string, string> {
  const variables = new Map(Object.entries(inheritableEnvironment()));
  for (const name of OWN_SECRETS) {
    const text = process.env[name];
    if (!text || fromFiles.has(name)) continue;
    if (text.startsWith(REFERENCE_SCHEME) || text.startsWith(FILE_SCHEME)) {
      variables.set(name, text);
    } else if (!name.endsWith("_TOKEN")) {
      // A token is there for `run` itself. A key may have been meant for the command.
      const hint = "If the command needs it, make it a reference, or put it in a file given to --env-file.";
      note(`${name} was left out of the command's environment.`, hint);
    }
  }
  return variables;
}

/** A variable as it was written: the references that it needs, and how its value is made from theirs. */
interface Setting {
  name: string;
  references: string[];
  fill(resolved: (reference: string) => string): string;
}

function readSetting(name: string, text: string, isFromFile: boolean): Setting {
  const where = `The value of ${name}`;
  if (text.startsWith(REFERENCE_SCHEME)) {
    return { name, references: [checkReference(text, where)], fill: (resolved) => resolved(text) };
  }
  if (text.startsWith(FILE_SCHEME)) {
    const reference = text.replace(FILE_SCHEME, REFERENCE_SCHEME);
    const field = parseReference(reference)?.field;
    if (!field) {
      throw new CliError("usage", `${where} is not cvt+file://ENTRY/FIELD.`, "In a name, write / as %2F and % as %25.");
    }
    return { name, references: [reference], fill: (resolved) => writeSecretFile(field, resolved(reference)) };
  }

  // An inherited value may be a stranger's text, such as the title of a pull request, so it is never a template.
  if (isFromFile) return readTemplate(name, text);
  if (!HOLDS_A_COMMAND.test(name)) warnOfReference(name, text);
  return { name, references: [], fill: () => text };
}

/** Reads a value from an env file, in which each `{{ cvt://ENTRY/FIELD }}` is to be filled in. */
function readTemplate(name: string, text: string): Setting {
  function fill(resolved: (reference: string) => string): string {
    return text.replace(PLACEHOLDER, (whole, reference: string, closingBraces: string | undefined) => {
      return closingBraces ? resolved(reference.trim()) : whole;
    });
  }

  const references: string[] = [];
  const rest = fill((reference) => {
    references.push(checkReference(reference, `A placeholder in ${name}`));
    return " ";
  });
  warnOfReference(name, rest);
  return { name, references, fill };
}

function warnOfReference(name: string, text: string): void {
  if (!INNER_REFERENCE.test(text)) return;
  const hint = "Make it the whole value, or write {{ cvt://ENTRY/FIELD }} in a file given to --env-file.";
  note(`${name} has a reference inside a longer value, which was not filled in.`, hint);
}

/** `moved` has the secrets that left the file. With those, it need not exist, as in a fresh clone. */
function readEnvFile(path: string, moved: Map<string, string> | undefined): Map<string, string> {
  if (moved && !existsSync(path)) return moved;
  try {
    const parsed = parseDotenv(decodeText(readFileSync(path)).text);
    for (const warning of parsed.warnings) note(`${path}: ${warning}`);
    return new Map([...variablesOf(parsed), ...(moved ?? [])]);
  } catch (error) {
    throw error instanceof UnreadableFile ? new UnreadableFile(`${path}: ${error.message}`) : error;
  }
}

/** Returns a variable for each field. Its value is a reference, so that all are resolved in the one request. */
function variablesOfEntries(entries: readonly EntryMeta[]): Map<string, string> {
  const references = new Map<string, string>();
  const labels = new Map<string, string>();
  for (const entry of entries) {
    for (const [i, field] of entry.field_names.entries()) {
      const name = variableName(field);
      const label = `field "${field}" of "${entry.name}"`;
      const reason = reasonToSkip(name, field, entry.field_kinds[i]);
      if (reason) {
        note(`Skipped ${label}: ${reason}.`);
        continue;
      }

      const reference = formatReference({ entry: entry.id, field });
      if (references.has(name) && references.get(name) !== reference) {
        const message = `Collision: ${labels.get(name)} and ${label} would both set ${name}.`;
        const hint = "Name the one you want with a reference, as in NAME=cvt://ENTRY/FIELD.";
        throw new CliError("conflict", message, hint);
      }
      references.set(name, reference);
      labels.set(name, label);
    }
  }
  return references;
}

/** `db-pass` becomes DB_PASS, and `2fa` becomes _2FA. */
function variableName(field: string): string {
  return field.toUpperCase().replace(/\W/g, "_").replace(/^\d/, "_$&");
}

function reasonToSkip(name: string, field: string, kind: FieldKind | undefined): string | undefined {
  if (changesHowProgramsRun(name)) return `${name} would change how programs run`;
  if (!/[A-Z\d]/.test(name)) return "it makes no name for a variable";
  // The field `totp` is use-only, but a reference to it resolves to the current code.
  if (kind !== "plain" && field !== "totp") return "a token alone cannot read it";
  return undefined;
}
