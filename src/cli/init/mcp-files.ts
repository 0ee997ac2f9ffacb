// Finds the secrets in a project's MCP configs, and has `covault run` start the servers that need them.

import { visit } from "jsonc-parser";
import { findMcpValues, type McpValue } from "../../importers/developers/mcp.ts";
import { parseJson } from "../../importers/developers/syntax.ts";
import type { Path } from "../../importers/developers/tree.ts";
import { holdsReference, holdsSecret } from "../../importers/env/references.ts";
import { placeholderKind } from "../../importers/placeholders.ts";
import { looksLikeKey } from "../../protocol/plain-settings.ts";
import { referenceTo } from "../../protocol/references.ts";
import { isSecretName } from "../../protocol/secret-names.ts";
import { CLAUDE_MCP_FILE, MCP_FILES } from "./coding-agents.ts";
import { valueAt, withItemsFirst, withValue } from "./json-edit.ts";
import { type Move, type PlaceOf, type Secret, slugOf } from "./plan.ts";
import type { Project } from "./project.ts";
import { type ProjectFile, readProjectFile, unlessUnreadable } from "./project-file.ts";
import { shellWord } from "./shell.ts";

const RUN = ["run", "--tied", "--"];
/** The variables that carry secret arguments start with this. */
const ARGUMENT_PREFIX = "MCP_ARGUMENT_";
/** `covault run` needs these itself, before it has filled in any reference. */
const NEEDED_TO_START = /^(PATH|HOME|TMPDIR|(NODE|XDG|COVAULT)_.*|\w+_PROXY)$/i;
/** The coding agent fills these in. */
const VARIABLE = /\$\{[^}]+\}|\{env:[^}]+\}|(^|\s)\$[A-Z_]\w*$/;
/** A password in a URL, or the value of an Authorization header. */
const CREDENTIAL = /:\/\/[^\s/@]*:[^\s@]+@|\b(Bearer|Basic) \S{8}/i;
const QUERY_PARAMETER = /[?&]([\w-]+)=[^&]/g;

interface Server {
  command?: unknown;
  args?: unknown;
  envFile?: unknown;
  headersHelper?: unknown;
}

type Found = McpValue & { secret: Secret };
type Rewrite = (text: string, placeOf: PlaceOf) => string;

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

  for (const name of new Set(values.map(({ server }) => server))) {
    const path = [serversKey, name];
    const server = valueAt(file.text, path) as Server;
    const own = values.filter((value) => value.server === name);
    const found: Found[] = [];
    for (const value of own.filter(isSecret)) {
      const label = `${value.name} of ${name}`;
      const reason = reasonToLeave(value, server, file.name);
      if (reason) {
        warn(`${label} looks like a secret, and is left as it is: ${reason}.`);
        continue;
      }
      const entry = `${project.name}-mcp-${slugOf(name) || "server"}`;
      const field = value.place === "argument" ? `argument${Number(value.path.at(-1)) + 1}` : value.name;
      found.push({ ...value, secret: { label, entry, field, value: value.value } });
    }
    secrets.push(...found.map(({ secret }) => secret));

    const readsReferences = own.some(({ place, value }) => place === "env" && holdsReference(value)) || server.envFile;
    if (typeof server.command !== "string") rewrites.push(withHeadersHelper(path, found));
    else if (found.length > 0 || readsReferences) rewrites.push(throughRun(path, server, found));
  }

  visit(file.text, {
    onComment(offset, length, line) {
      if (!hasKeyInside(file.text.slice(offset, offset + length))) return;
      warn(`the comment on line ${line + 1} may hold a secret, and is left as it is.`);
    },
  });
  return { file, secrets, rewrite: (placeOf) => rewrites.reduce((text, step) => step(text, placeOf), file.text) };
}

/** A variable is a secret unless it is clearly a setting. Most arguments and headers are not, so they need a sign. */
function isSecret({ place, name, value }: McpValue): boolean {
  if (value === "" || value.includes("cvt://") || VARIABLE.test(value) || placeholderKind(value)) return false;
  if (value.includes(`"$${ARGUMENT_PREFIX}`)) return false;
  if (namesSecret(value)) return true;
  if (place === "env") return holdsSecret({ name, value }) && !NEEDED_TO_START.test(name);

  const isPath = /^(\.{0,2}|~)\//.test(value);
  if (isSecretName(name)) return !isPath && !/^(true|false|none)$/i.test(value);
  const isWordOrUrl = /^[\w+=.-]+$/.test(value) || value.includes("://");
  return isWordOrUrl && hasKeyInside(value);
}

function namesSecret(text: string): boolean {
  return CREDENTIAL.test(text) || [...text.matchAll(QUERY_PARAMETER)].some(([, name = ""]) => isSecretName(name));
}

function hasKeyInside(text: string): boolean {
  return namesSecret(text) || text.split(/[^\w+=-]/).some(looksLikeKey);
}

function reasonToLeave({ place, value }: McpValue, server: Server, fileName: string): string | undefined {
  const isLocal = typeof server.command === "string";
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

function throughRun(path: Path, server: Server, found: readonly Found[]): Rewrite {
  return (original, placeOf) => {
    let text = original;
    for (const one of found) {
      const variablePath = one.place === "env" ? one.path : [...path, "env", variableFor(one)];
      text = withValue(text, variablePath, referenceFor(one, placeOf));
    }
    if (startsWithCovault(server)) return text;

    text = withValue(text, [...path, "command"], "covault");
    const secretArguments = found.filter(({ place }) => place === "argument");
    if (secretArguments.length === 0) return withItemsFirst(text, [...path, "args"], [...RUN, String(server.command)]);
    return withValue(text, [...path, "args"], [...RUN, "sh", "-c", scriptFor(server, secretArguments)]);
  };
}

function variableFor({ path }: Found): string {
  return `${ARGUMENT_PREFIX}${Number(path.at(-1)) + 1}`;
}

/** `covault run` fills in variables alone, so a shell puts each secret argument back in its place. */
function scriptFor({ command, args }: Server, secretArguments: readonly Found[]): string {
  const words = (args as string[]).map((word, i) => {
    const found = secretArguments.find(({ path }) => path.at(-1) === i);
    if (!found) return shellWord(word);
    const flag = word.slice(0, -found.value.length);
    return `${flag && shellWord(flag)}"$${variableFor(found)}"`;
  });
  return ["exec", shellWord(String(command)), ...words].join(" ");
}

function withHeadersHelper(path: Path, found: readonly Found[]): Rewrite {
  return (original, placeOf) => {
    if (found.length === 0) return original;
    const headers = Object.fromEntries(found.map((one) => [one.name, `{{ ${referenceFor(one, placeOf)} }}`]));
    const helper = `printf %s ${shellWord(JSON.stringify(headers))} | covault inject --tied`;
    const text = found.reduce((edited, one) => withValue(edited, one.path, undefined), original);
    return withValue(text, [...path, "headersHelper"], helper);
  };
}
