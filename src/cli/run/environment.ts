// Builds the environment for the command of `covault run`.
import { readFileSync } from "node:fs";
import type { Client } from "../../client/client.ts";
import { parseDotenv, variablesOf } from "../../importers/dotenv.ts";
import { decodeText, UnreadableFile } from "../../importers/text.ts";
import { formatReference, REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta, FieldKind } from "../../protocol/wire/entries.ts";
import { checkReference, resolveAll } from "../arguments.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";

/**
 * Variables that decide which code runs, or where traffic goes. With --entry a field's name becomes a variable's, and
 * whoever can name a field must not get to set these.
 */
const UNSAFE_ENV_PATTERNS = [
  // The shell.
  "PATH|PATHEXT|HOME|SHELL|COMSPEC|IFS|ENV|CDPATH|PWD|TMPDIR|ZDOTDIR|PS[0-4]|PROMPT_COMMAND|SHELLOPTS|BASH(OPTS|_.*)",
  // The dynamic linker, the C library, and where programs find their settings.
  "(LD|DYLD|XDG|COVAULT|NPM_CONFIG|MALLOC|GLIBC)_.*|GCONV_PATH|LOCPATH|NLSPATH|HOSTALIASES|TERMINFO",
  // Language runtimes and build tools.
  "NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|TLS_.*|DEBUG|REPL_.*|COMPILE_CACHE)|BUN_OPTIONS|PYTHON[A-Z]+|PIP_.*(URL|FILE)",
  "PERL5?(LIB|OPT|DB)|RUBY(LIB|OPT)|GEM_(HOME|PATH)|BUNDLE_GEMFILE|LUA_(INIT|C?PATH)|PHPRC|PHP_INI_SCAN_DIR",
  "CLASSPATH|JAVA_HOME|_?(JDK_)?JAVA_(TOOL_)?OPT(ION)?S|DOTNET_STARTUP_HOOKS",
  "GO(FLAGS|PROXY)|RUSTC(_WRAPPER)?|CC|CXX|MAKEFLAGS",
  // Git, and programs that other programs start.
  "GIT_(SSH|CONFIG|EXEC|PROXY|SSL|TEMPLATE|EXTERNAL|DIR|WORK_TREE).*",
  "(.*_)?(ASKPASS|EDITOR|PAGER)|VISUAL|BROWSER|LESS(OPEN|CLOSE)",
  // Proxies, TLS and SSH.
  "(HTTPS?|ALL|NO|FTP)_PROXY|SSL_CERT_(FILE|DIR)|SSLKEYLOGFILE|OPENSSL_.*|.*_CA_BUNDLE|CURL_HOME|WGETRC|SSH_AUTH_SOCK",
];
const UNSAFE_ENV_NAMES = new RegExp(`^(${UNSAFE_ENV_PATTERNS.join("|")})$`);

export interface Sources {
  /** The paths of .env files. */
  files: readonly string[];
  /** The names or ids of entries. */
  entries: readonly string[];
}

/**
 * Starts from our own environment, lays the files over it and the entries over those, and replaces each reference with
 * its value. `secrets` lists those values, to be masked.
 */
export async function childEnvironment(
  { files, entries }: Sources,
  connect: () => Client,
): Promise<{ env: Record<string, string>; secrets: string[] }> {
  const variables = new Map(Object.entries(process.env as Record<string, string>));
  for (const file of files) {
    for (const [name, value] of readEnvFile(file)) variables.set(name, value);
  }
  const found = await Promise.all(entries.map((entry) => connect().findEntry(entry)));
  for (const [name, reference] of variablesOfEntries(found)) variables.set(name, reference);
  // With the token, the command could read more than it was given.
  variables.delete("COVAULT_TOKEN");

  const unresolved = [...variables].filter(([, value]) => value.startsWith(REFERENCE_SCHEME));
  const references = unresolved.map(([name, text]) => checkReference(text, `The value of ${name}`));
  const values = await resolveAll(connect, references);
  for (const [name, reference] of unresolved) {
    const value = values.get(reference) ?? "";
    if (value.includes("\0")) {
      throw new CliError("usage", `The value for ${name} holds a NUL, which no variable can.`, "Use `covault inject`.");
    }
    variables.set(name, value);
  }
  return { env: Object.fromEntries(variables), secrets: [...values.values()] };
}

function readEnvFile(path: string): Map<string, string> {
  try {
    const parsed = parseDotenv(decodeText(readFileSync(path)).text);
    for (const warning of parsed.warnings) note(`${path}: ${warning}`);
    return variablesOf(parsed);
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
  if (UNSAFE_ENV_NAMES.test(name)) return `${name} would change how programs run`;
  if (!/[A-Z\d]/.test(name)) return "it makes no name for a variable";
  // The field `totp` is use-only, but a reference to it resolves to the current code.
  if (kind !== "plain" && field !== "totp") return "a token alone cannot read it";
  return undefined;
}
