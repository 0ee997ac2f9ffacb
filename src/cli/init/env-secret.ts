// Where in the vault the value of an env file's variable belongs, and the reference that then stands for it.
import { posix } from "node:path";
import { BROKER_SCHEME, REFERENCE_SCHEME, referenceTo } from "../../protocol/references.ts";
import { isWithheld } from "../project/loaders.ts";
import { targetOf } from "../project/manifest.ts";
import { type Place, type Secret, slugOf } from "./plan.ts";
import type { Project } from "./project.ts";

/** `shop` for .env, and `shop-api-production` for apps/api/.env.production. */
export function entryNameFor({ name }: Project, path: string): string {
  const folder = slugOf(posix.basename(posix.dirname(path)));
  const file = slugOf(posix.basename(path).replace(/^\.env|\.env$/, ""));
  return [name, folder, file].filter(Boolean).join("-");
}

/** `known` has the references that the file's variables have so far. */
export function secretFor(
  project: Project,
  path: string,
  variable: string,
  value: string,
  known: ReadonlyMap<string, string>,
): Secret {
  const entry = entryNameFor(project, path);
  // The vault would take a field named totp for the seed of a one-time password.
  const field = variable === "totp" ? "totp.value" : variable;
  const secret: Secret = { label: variable, entry, field, value, withhold: isWithheld(path), file: path };

  const replaces = known.get(variable);
  const target = replaces === undefined ? undefined : targetOf(replaces);
  // A local address is no field, and the path of a file is not the file's text.
  if (target && replaces?.startsWith(REFERENCE_SCHEME))
    return { ...secret, field: target.field, joins: target.entry, replaces };
  if (target?.field === "key" && replaces?.startsWith(BROKER_SCHEME)) {
    return { ...secret, field: target.field, joins: target.entry, replaces, useOnly: true };
  }

  const plain = [...known.values()].filter((reference) => reference.startsWith(REFERENCE_SCHEME));
  const joins = plain.map((reference) => targetOf(reference)?.entry).find((name) => isNamedFor(String(name), entry));
  return { ...secret, joins };
}

/** The vault adds a number to a name that is taken. */
export function isNamedFor(name: string, asked: string): boolean {
  return name.replace(/-\d+$/, "") === asked || name === asked;
}

export function referenceFor(secret: Secret, place: Place): string {
  if (secret.useOnly && !secret.isSpare) return brokerReference(place, secret.loginUrl ? "url" : "key");
  return referenceTo(place, secret.field);
}

export function brokerReference(place: Place, part: "url" | "key"): string {
  return referenceTo(place, part).replace(REFERENCE_SCHEME, BROKER_SCHEME);
}
