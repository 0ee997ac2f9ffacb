// Finds the secrets in a project's MCP configs, and has `covault run` start the servers that need them.

import { visit } from "jsonc-parser";
import { findMcpValues, type McpValue } from "../../importers/developers/mcp.ts";
import { parseJson } from "../../importers/developers/syntax.ts";
import type { Path } from "../../importers/developers/tree.ts";
import { holdsReference } from "../../importers/env/references.ts";
import { objectOf } from "../../importers/json.ts";
import { referenceTo } from "../../protocol/references.ts";
import { CLAUDE_MCP_FILE, MCP_FILES, variablesToStartIn } from "./coding-agents.ts";
import { valueAt, withItemsFirst, without, withValue } from "./json-edit.ts";
import { hasKeyInside, type Span, secretSpans, spansInside, VARIABLE } from "./mcp-secrets.ts";
import { type Move, type PlaceOf, type Secret, slugOf } from "./plan.ts";
import type { Project } from "./project.ts";
import { type ProjectFile, readProjectFile, unlessUnreadable } from "./project-file.ts";
import { shellWord } from "./shell.ts";

export const RUN = ["run", "--tied"];
/** The variables that carry secret arguments start with this. */
export const ARGUMENT_PREFIX = "MCP_ARGUMENT_";
/** The command that gives Claude Code a server's headers has their template between these. */
export const HELPER_START = "printf %s ";
export const HELPER_END = " | covault inject --tied";

interface Server {
  command?: unknown;
  args?: unknown;
  envFile?: unknown;
  headersHelper?: unknown;
}

/** `span` is where the secret is in `value`. */
type Found = McpValue & { secret: Secret; span: Span };
type Rewrite = (text: string, placeOf: PlaceOf) => string;

export function referencesInJson(text: string): string[] {
  return text.match(/cvt(\+\w+)?:\/\/[^\s"\\]+/g) ?? [];
}

export async function planMcpFiles(project: Project): Promise<Move[]> {
  const moves: Move[] = [];
  for (const [name, serversKey] of Object.entries(MCP_FILES)) {
    const move = await unlessUnreadable(project, name, async () => {
      const file = readProjectFile(project.folder, name);
      const isLinkToKnown = moves.some((known) => known.file.path === file.path);
      return file.text.trim() === "" || isLinkToKnown ? undefined : planMcpFile(project, file, serversKey);
    });
    if (move) moves.push(move);
  }
  return moves;
}

async function planMcpFile(project: Project, file: ProjectFile, serversKey: string): Promise<Move> {
  const warn = (text: string): void => project.warn(`${file.name}: ${text}`);
  const [root] = await parseJson(file.text);
  const values = (findMcpValues(root) ?? []).filter(({ path }) => path[0] === serversKey);
  const secrets: Secret[] = [];
  const rewrites: Rewrite[] = [];

  for (const name of Object.keys(objectOf(valueAt(file.text, [serversKey])))) {
    const path = [serversKey, name];
    const server = objectOf(valueAt(file.text, path)) as Server;
    const own = values.filter((value) => value.server === name);
    const found: Found[] = [];
    for (const value of own) {
      // An earlier run wrote this script, and took its secrets out.
      if (value.value.includes(`"$${ARGUMENT_PREFIX}`)) continue;
      const spans = secretSpans(value, argumentBefore(value, server));
      if (spans.length === 0) continue;
      const label = `${value.name} of ${name}`;
      const reason = reasonToLeave(value, value.value.slice(...(spans[0] ?? [])) === value.value, server, file.name);
      if (reason) {
        warn(`${label} looks like a secret, and is left as it is: ${reason}.`);
        continue;
      }
      const entry = `${project.name}-mcp-${slugOf(name) || "server"}`;
      for (const [i, span] of spans.entries()) {
        const argument = `argument${Number(value.path.at(-1)) + 1}${i > 0 ? `_${i + 1}` : ""}`;
        const field = value.place === "argument" ? argument : value.name;
        found.push({ ...value, span, secret: { label, entry, field, value: value.value.slice(...span) } });
      }
    }
    if (typeof server.command === "string" && /\s/.test(server.command) && spansInside(server.command).length > 0) {
      warn(`the command of ${name} may hold a secret, and is left as it is: put its arguments in "args".`);
    }
    secrets.push(...found.map(({ secret }) => secret));

    const readsReferences = own.some(({ place, value }) => place === "env" && holdsReference(value)) || server.envFile;
    if (typeof server.command !== "string") rewrites.push(withHeadersHelper(path, found));
    else if (found.length > 0 || readsReferences) rewrites.push(throughRun(file.name, path, server, found));
  }

  visit(file.text, {
    onComment(offset, length, line) {
      if (!hasKeyInside(file.text.slice(offset, offset + length))) return;
      warn(`the comment on line ${line + 1} may hold a secret, and is left as it is.`);
    },
  });
  return { file, secrets, rewrite: (placeOf) => rewrites.reduce((text, step) => step(text, placeOf), file.text) };
}

function argumentBefore({ place, path }: McpValue, { args }: Server): string | undefined {
  return place === "argument" && Array.isArray(args) ? String(args[Number(path.at(-1)) - 1]) : undefined;
}

function reasonToLeave(
  { place, value }: McpValue,
  isWhole: boolean,
  server: Server,
  fileName: string,
): string | undefined {
  const isLocal = typeof server.command === "string";
  if (place !== "argument" && !isWhole) return "it also holds a variable or a reference";
  if (isLocal && place === "env") return undefined;
  if (isLocal && place === "argument") {
    const words = [server.command, server.args].flat();
    const needsOwnForm = words.some((word) => typeof word !== "string" || VARIABLE.test(word));
    const cannotUseShell = needsOwnForm || process.platform === "win32" || startsWithCovault(server);
    return cannotUseShell ? "give it to the server in a variable, and run this again" : undefined;
  }
  // Only Claude Code can get a header from a command. The value goes into JSON as it is.
  const hasHelper = fileName === CLAUDE_MCP_FILE && !server.headersHelper && process.platform !== "win32";
  if (!isLocal && place === "header" && hasHelper && JSON.stringify(value) === `"${value}"`) return undefined;
  return "the coding agent uses it directly, and would not fill in a reference";
}

function startsWithCovault({ command }: Server): boolean {
  return /(^|[\\/])covault$/.test(String(command));
}

function referenceFor({ secret }: Found, placeOf: PlaceOf): string {
  return referenceTo(placeOf(secret), secret.field);
}

function throughRun(fileName: string, path: Path, server: Server, found: readonly Found[]): Rewrite {
  return (original, placeOf) => {
    let text = original;
    for (const one of found) {
      const variablePath = one.place === "env" ? one.path : [...path, "env", variableFor(one)];
      text = withValue(text, variablePath, referenceFor(one, placeOf));
    }
    if (startsWithCovault(server)) return text;

    for (const [name, value] of Object.entries(variablesToStartIn(fileName) ?? {})) {
      text = withValue(text, [...path, "env", name], value);
    }
    // The secrets that left the server's env file come back only if `run` is told of that file.
    const envFile = typeof server.envFile === "string" ? ["--env-file", server.envFile] : [];
    const run = [...RUN, ...envFile, "--"];
    text = withValue(text, [...path, "command"], "covault");
    const secretArguments = found.filter(({ place }) => place === "argument");
    if (secretArguments.length === 0) return withItemsFirst(text, [...path, "args"], [...run, String(server.command)]);
    return withValue(text, [...path, "args"], [...run, "sh", "-c", scriptFor(server, secretArguments)]);
  };
}

function variableFor({ secret }: Found): string {
  return secret.field.replace("argument", ARGUMENT_PREFIX);
}

/** `covault run` fills in variables alone, so a shell puts each secret back in its place in its argument. */
function scriptFor({ command, args }: Server, secretArguments: readonly Found[]): string {
  const words = (args as string[]).map((word, i) => {
    const inWord = secretArguments.filter(({ path }) => path.at(-1) === i);
    return inWord.length > 0 ? withVariables(word, inWord) : shellWord(word);
  });
  return ["exec", shellWord(String(command)), ...words].join(" ");
}

function withVariables(word: string, secrets: readonly Found[]): string {
  const quoted = (text: string): string => text && shellWord(text);
  let written = "";
  let at = 0;
  for (const found of secrets) {
    // The value is the end of the word, after any `--flag=`.
    const valueStart = word.length - found.value.length;
    written += `${quoted(word.slice(at, valueStart + found.span[0]))}"$${variableFor(found)}"`;
    at = valueStart + found.span[1];
  }
  return written + quoted(word.slice(at));
}

function withHeadersHelper(path: Path, found: readonly Found[]): Rewrite {
  return (original, placeOf) => {
    if (found.length === 0) return original;
    const headers = Object.fromEntries(found.map((one) => [one.name, `{{ ${referenceFor(one, placeOf)} }}`]));
    const helper = HELPER_START + shellWord(JSON.stringify(headers)) + HELPER_END;
    const text = found.reduce((edited, one) => without(edited, one.path), original);
    return withValue(text, [...path, "headersHelper"], helper);
  };
}
