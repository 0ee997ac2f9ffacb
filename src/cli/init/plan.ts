// What `covault init` means to do to a project, and how that is shown. A plan is made without a vault.
import type { Broker } from "../../protocol/wire/entries.ts";
import { columns, print, printable } from "../framework/output.ts";
import type { ProjectFile } from "./project-file.ts";

/** A value that is to move into the vault. */
export interface Secret {
  /** What the file calls it. */
  label: string;
  /** The name to ask for. The vault adds a number if it is taken. */
  entry: string;
  field: string;
  value: string;
  useOnly?: boolean;
  broker?: Broker;
  /** For a login to Postgres: the whole URL, of which `value` is the password. */
  loginUrl?: string;
  /** The env file that it is from. */
  file?: string;
  /** Proposes to keep its entry from the agent. */
  withhold?: boolean;
  /** The id or name of the entry that its file's secrets are in already. */
  joins?: string | number;
  /** The reference of the value that it is to replace. */
  replaces?: string;
  /** It is kept only so that nothing is lost, and no command gets it. */
  isSpare?: boolean;
}

/** Where the vault holds a secret. */
export interface Place {
  id: number;
  name: string;
  withheld?: boolean;
}

export type PlaceOf = (secret: Secret) => Place;

/** A file, and the secrets that are to leave it. */
export interface Move {
  file: ProjectFile;
  secrets: Secret[];
  /** Returns the file's new text. */
  rewrite(placeOf: PlaceOf): string;
}

/** Makes a name that needs no escaping in a reference. */
export function slugOf(text: string): string {
  const withoutAccents = text.normalize("NFKD").replace(/\p{Mark}/gu, "");
  const words = withoutAccents.toLowerCase().match(/[a-z\d]+/g) ?? [];
  return words.join("-").slice(0, 50);
}

export function showMoves(moves: readonly Pick<Move, "file" | "secrets">[]): void {
  const withSecrets = moves.filter(({ secrets }) => secrets.length > 0);
  if (withSecrets.length === 0) print("There are no secrets to move.");
  for (const { file, secrets } of withSecrets) {
    print(printable(file.name));
    print(
      columns(
        secrets.map((secret) => [`  ${secret.label}`, `to ${secret.joins ?? secret.entry}`, treatmentOf(secret)]),
      ),
    );
  }
}

function treatmentOf({ useOnly, broker, loginUrl, replaces, withhold, joins }: Secret): string {
  if (replaces) return "in place of the value there, if it differs";
  if (useOnly && !broker) return "looks like a secret; kept for the owner alone";
  // An entry that exists keeps its sharing, whatever its file is called.
  const isWithheld = withhold && joins === undefined;
  const use = loginUrl ? "for logins to" : "sent only to";
  const treatments = [broker && `use-only, ${use} ${broker.base_url}`, isWithheld && "withheld from the agent"];
  return treatments.filter(Boolean).join("; ");
}
