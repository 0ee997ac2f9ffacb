// Takes back what mcp-files.ts did: puts the values back in the MCP configs, and has the servers start by themselves.

import type { Path } from "../../importers/developers/tree.ts";
import { holdsReference } from "../../importers/env/references.ts";
import { objectOf } from "../../importers/json.ts";
import { PLACEHOLDER, parseReference } from "../../protocol/references.ts";
import { pathFrom } from "../project/root.ts";
import { FOLDER_VARIABLE, MCP_FILES } from "./coding-agents.ts";
import { valueAt, without, withoutIfEmpty, withValue } from "./json-edit.ts";
import { requireRestorable } from "./layout.ts";
import { ARGUMENT_PREFIX, HELPER_END, HELPER_START, RUN, referencesInJson } from "./mcp-files.ts";
import { type Project, quietly } from "./project.ts";
import { type ProjectFile, readProjectFile, unlessUnreadable } from "./project-file.ts";

/** Returns undefined for a value that the token cannot read. */
export type ReadValue = (reference: string) => Promise<string | undefined>;

export interface Restored {
  file: ProjectFile;
  text: string;
  /** The references that could not be read. Their servers are left as they are, and so go on working. */
  unread: string[];
}

/** Returns the MCP configs that `init` may have rewritten. One that cannot be read is left to the edits to warn of. */
export async function configsToRestore(project: Project): Promise<{ file: ProjectFile; serversKey: string }[]> {
  const configs: { file: ProjectFile; serversKey: string }[] = [];
  for (const [name, serversKey] of Object.entries(MCP_FILES)) {
    const file = await unlessUnreadable(quietly(project), name, () => readProjectFile(project.folder, name));
    if (!file || configs.some((known) => known.file.path === file.path)) continue;
    if (referencesInJson(file.text).length > 0 || file.text.includes("--env-file")) configs.push({ file, serversKey });
  }
  return configs;
}

/** Returns the new text of each config that has something to put back. It writes nothing. */
export async function planMcpUndo(project: Project, read: ReadValue): Promise<Restored[]> {
  const plans: Restored[] = [];
  for (const { file, serversKey } of await configsToRestore(project)) {
    const restored = await unlessUnreadable(project, file.name, async () => {
      requireRestorable(file, Object.hasOwn(MCP_FILES, pathFrom(project.folder, file.path)));
      const plan: Restored = { file, text: file.text, unread: [] };
      for (const [server, config] of Object.entries(objectOf(valueAt(file.text, [serversKey])))) {
        await restoreServer(plan, [serversKey, server], objectOf(config), read);
      }
      return plan;
    });
    plans.push(restored ?? { file, text: file.text, unread: referencesInJson(file.text) });
  }
  return plans;
}

type Server = Record<string, unknown>;

async function restoreServer(plan: Restored, path: Path, server: Server, read: ReadValue): Promise<void> {
  const { command, args } = server;
  const isWrapped = command === "covault" && Array.isArray(args) && RUN.every((word, i) => word === args[i]);
  const references = isWrapped ? movedVariables(server) : movedHeaders(server);
  const values = new Map<string, string>();
  for (const [name, reference] of references) {
    const value = await read(reference);
    if (value === undefined) plan.unread.push(reference);
    else values.set(name, value);
  }
  if (values.size < references.length) return;

  if (isWrapped) plan.text = withOwnCommand(plan.text, path, server, values);
  else if (values.size > 0) plan.text = withHeaders(plan.text, path, values);
}

/** A reference to any other entry is one that the user wrote, and its value was never in the file. */
function movedVariables({ env }: Server): [name: string, reference: string][] {
  const variables = Object.entries(objectOf(env)).map(([name, value]): [string, string] => [name, String(value)]);
  return variables.filter(([, value]) => String(parseReference(value)?.entry).includes("-mcp-"));
}

function movedHeaders({ headersHelper: helper }: Server): [name: string, reference: string][] {
  if (typeof helper !== "string" || !helper.startsWith(HELPER_START) || !helper.endsWith(HELPER_END)) return [];
  const [json = ""] = wordsOf(helper.slice(HELPER_START.length, -HELPER_END.length), new Map());
  return Object.entries(objectOf(valueAt(json, []))).map(([name, template]) => [
    name,
    String(template).replace(PLACEHOLDER, "$1").trim(),
  ]);
}

function withHeaders(original: string, path: Path, values: Map<string, string>): string {
  let text = without(original, [...path, "headersHelper"]);
  for (const [name, value] of values) text = withValue(text, [...path, "headers", name], value);
  return text;
}

function withOwnCommand(original: string, path: Path, server: Server, values: Map<string, string>): string {
  const args = server.args as string[];
  const commandAt = args.indexOf("--") + 1;
  const [program, flag, script = ""] = args.slice(commandAt);
  if (commandAt === 0 || program === undefined) return original;

  let text = original;
  for (const [name, value] of values) {
    const variable = [...path, "env", name];
    text = name.startsWith(ARGUMENT_PREFIX) ? without(text, variable) : withValue(text, variable, value);
  }
  const isOurScript = program === "sh" && flag === "-c" && script.includes(`"$${ARGUMENT_PREFIX}`);
  const [, ...ownWords] = isOurScript ? wordsOf(script, values) : [];
  if (isOurScript) text = withValue(text, [...path, "args"], [...args.slice(0, commandAt), ...ownWords]);

  const variables = Object.entries(objectOf(server.env));
  const stillNeedsRun = variables.some(([name, value]) => !values.has(name) && holdsReference(String(value)));
  if (stillNeedsRun) return text;

  text = withValue(text, [...path, "command"], ownWords[0] ?? program);
  for (let i = 0; i <= commandAt; i++) text = without(text, [...path, "args", 0]);
  text = without(text, [...path, "env", FOLDER_VARIABLE]);
  return withoutIfEmpty(withoutIfEmpty(text, [...path, "args"]), [...path, "env"]);
}

const SHELL_WORD = /(?:'[^']*'|\\'|"\$\w+"|[^\s'])+/g;
const SHELL_QUOTING = /'([^']*)'|\\(')|"\$(\w+)"/g;

/** Reads the words that `shellWord` wrote, with each variable filled in. */
function wordsOf(script: string, variables: Map<string, string>): string[] {
  return (script.match(SHELL_WORD) ?? []).map((word) =>
    word.replace(SHELL_QUOTING, (whole, quoted, quote, name) => quoted ?? quote ?? variables.get(name) ?? whole),
  );
}
