import { readFileSync } from "node:fs";
import type { Client } from "../../client/client.ts";
import { parseDotenv, variablesOf } from "../../importers/dotenv.ts";
import { decodeText, UnreadableFile } from "../../importers/text.ts";
import { formatReference, REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";
import { checkReference, resolveAll } from "../references.ts";

/** Variables that decide which code runs, or where traffic goes. Whoever can name a field must not get to set them. */
const UNSAFE_ENV_NAMES = new RegExp(
  `^(${[
    "PATH|PATHEXT|HOME|SHELL|COMSPEC|IFS|ENV|CDPATH|PWD|TMPDIR|ZDOTDIR|PS[0-4]|PROMPT_COMMAND|SHELLOPTS|BASH(OPTS|_.*)",
    "(LD|DYLD|XDG|COVAULT|NPM_CONFIG|MALLOC|GLIBC)_.*|GCONV_PATH|LOCPATH|NLSPATH|HOSTALIASES|TERMINFO",
    "NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|TLS_.*|DEBUG|REPL_.*|COMPILE_CACHE)|BUN_OPTIONS|PYTHON[A-Z]+|PIP_.*(URL|FILE)",
    "PERL5?(LIB|OPT|DB)|RUBY(LIB|OPT)|GEM_(HOME|PATH)|BUNDLE_GEMFILE|LUA_(INIT|C?PATH)|PHPRC|PHP_INI_SCAN_DIR",
    "CLASSPATH|JAVA_HOME|_?(JDK_)?JAVA_(TOOL_)?OPT(ION)?S|DOTNET_STARTUP_HOOKS|GO(FLAGS|PROXY)|RUSTC(_WRAPPER)?|CC|CXX|MAKEFLAGS",
    "GIT_(SSH|CONFIG|EXEC|PROXY|SSL|TEMPLATE|EXTERNAL|DIR|WORK_TREE).*|(.*_)?(ASKPASS|EDITOR|PAGER)|VISUAL|BROWSER|LESS(OPEN|CLOSE)",
    "(HTTPS?|ALL|NO|FTP)_PROXY|SSL_CERT_(FILE|DIR)|SSLKEYLOGFILE|OPENSSL_.*|.*_CA_BUNDLE|CURL_HOME|WGETRC|SSH_AUTH_SOCK",
  ].join("|")})$`,
);

export interface Sources {
  files: readonly string[];
  entries: readonly string[];
}

export async function childEnvironment(
  { files, entries }: Sources,
  client: () => Client,
): Promise<{ env: Record<string, string>; secrets: string[] }> {
  const variables = new Map(Object.entries(process.env as Record<string, string>));
  for (const file of files) for (const [name, value] of readEnvFile(file)) variables.set(name, value);
  const found = await Promise.all(entries.map((entry) => client().findEntry(entry)));
  for (const [name, reference] of variablesOfEntries(found)) variables.set(name, reference);
  variables.delete("COVAULT_TOKEN");

  const wanted = [...variables].filter(([, value]) => value.startsWith(REFERENCE_SCHEME));
  const values = await resolveAll(
    client,
    wanted.map(([name, text]) => checkReference(text, `The value of ${name}`)),
  );
  for (const [name, reference] of wanted) {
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

/** Each field as a reference, so that all of them travel in the one request. */
function variablesOfEntries(entries: readonly EntryMeta[]): Map<string, string> {
  const taken = new Map<string, { reference: string; label: string }>();
  for (const entry of entries) {
    for (const [i, field] of entry.field_names.entries()) {
      const name = field.toUpperCase().replace(/\W/g, "_").replace(/^\d/, "_$&");
      const label = `field "${field}" of "${entry.name}"`;
      const reference = formatReference({ entry: entry.id, field });
      const rival = taken.get(name);
      if (UNSAFE_ENV_NAMES.test(name)) note(`Skipped ${label}: ${name} would change how programs run.`);
      else if (!/[A-Z\d]/.test(name)) note(`Skipped ${label}: it makes no name for a variable.`);
      else if (entry.field_kinds[i] !== "plain" && field !== "totp") note(`Skipped ${label}: no token can read it.`);
      else if (!rival || rival.reference === reference) taken.set(name, { reference, label });
      else {
        const message = `Collision: ${rival.label} and ${label} would both set ${name}.`;
        throw new CliError(
          "conflict",
          message,
          "Name the one you want with a reference, as in NAME=cvt://ENTRY/FIELD.",
        );
      }
    }
  }
  return new Map([...taken].map(([name, { reference }]) => [name, reference]));
}
