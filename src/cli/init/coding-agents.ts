// Sets up the coding agents that a project uses. Each edit adds what is missing and keeps all else, so it can be repeated,
// and can be taken back.
import { existsSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, relative } from "node:path";
import { parse as parseToml } from "smol-toml";
import { findMcpValues } from "../../importers/developers/mcp.ts";
import { objectOf } from "../../importers/json.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { profilesFile, readProfiles } from "../connection/profiles.ts";
import { columns } from "../framework/output.ts";
import { valueAt, withItemsFirst, without, withoutIfEmpty, withValue } from "./json-edit.ts";
import { saveBlank, takeBlank } from "./layout.ts";
import { secretSpans } from "./mcp-secrets.ts";
import {
  CLAUDE_INSTRUCTIONS,
  claudeInstructions,
  EARLIER_PASSAGE,
  GEMINI_INSTRUCTIONS,
  geminiInstructions,
  INCLUDES_SHARED,
  PASSAGE,
  SHARED_INSTRUCTIONS,
  withoutParagraph,
  withParagraph,
} from "./passage.ts";
import { isHome, type Project } from "./project.ts";
import {
  type ProjectFile,
  readProjectFile,
  removeProjectFile,
  replaceProjectFile,
  unlessUnreadable,
} from "./project-file.ts";

export const CLAUDE_MCP_FILE = ".mcp.json";

/** The MCP configs in JSON, each with the key under which it lists its servers. */
export const MCP_FILES = {
  [CLAUDE_MCP_FILE]: "mcpServers",
  ".cursor/mcp.json": "mcpServers",
  ".gemini/settings.json": "mcpServers",
  ".vscode/mcp.json": "servers",
} as const;

export interface Edit {
  /** From the project's folder, or from the home folder if it starts with `~/`. */
  file: string;
  /** Follows "add". */
  what: string;
  /** The user is asked before a passage goes into a file of instructions. */
  isPassage?: boolean;
  apply(text: string, project: Project): string;
  /** Takes back what `apply` added, unless the user has changed that since. */
  undo(text: string): string;
}

const MCP_SERVER = "Covault's MCP server";
const DENY_RULE = "rules against `covault get` and reading Covault's profiles";

const SERVER_ARGS = ["mcp", "--tied", "--no-values"];
/** What an earlier version wrote. It is replaced, or taken back, like the current one. */
const EARLIER_SERVER_ARGS = ["mcp", "--tied"];

export const FOLDER_VARIABLE = "COVAULT_FOLDER";

/** Cursor may start a server in any folder, so it has to say which project the server is for. */
export function variablesToStartIn(mcpFile: string): Record<string, string> | undefined {
  // biome-ignore lint/suspicious/noTemplateCurlyInString: Cursor fills this in.
  return mcpFile === ".cursor/mcp.json" ? { [FOLDER_VARIABLE]: "${workspaceFolder}" } : undefined;
}

function codexServer(args: readonly string[]): string {
  return `[mcp_servers.covault]
command = "covault"
args = [${args.map((word) => `"${word}"`).join(", ")}]
env_vars = ["XDG_CONFIG_HOME"]
`;
}

const CODEX_EDIT: Edit = {
  file: ".codex/config.toml",
  what: MCP_SERVER,
  apply: addServerToCodex,
  undo: (text) => [SERVER_ARGS, EARLIER_SERVER_ARGS].map(codexServer).reduce(withoutParagraph, text),
};

/** Gemini CLI refuses a pattern that has one quantifier inside another. */
const GEMINI_RULES = [
  `# Keeps Gemini CLI's tools away from the tokens that Covault has saved.
[[rule]]
toolName = "*"
argsPattern = 'covault[/\\\\]+profiles\\.json'
decision = "deny"
priority = 900
`,
  `# Keeps Gemini CLI from printing a secret.
[[rule]]
toolName = "run_shell_command"
argsPattern = 'covault get |covault --profile [^ ]+ get '
decision = "deny"
priority = 900
`,
];

const GEMINI_POLICY_EDIT: Edit = {
  file: "~/.gemini/policies/covault.toml",
  what: DENY_RULE,
  apply(text) {
    // A file without the first rule is the user's own.
    if (text !== "" && !text.includes(GEMINI_RULES[0] ?? "")) return text;
    return GEMINI_RULES.filter((rule) => !text.includes(rule)).reduce(withParagraph, text);
  },
  undo: (text) => GEMINI_RULES.reduce(withoutParagraph, text),
};

function addPassage(file: string): Edit {
  return {
    file,
    what: "a short passage on using secrets",
    isPassage: true,
    apply(text) {
      if (text.includes(EARLIER_PASSAGE)) return text.replace(EARLIER_PASSAGE, PASSAGE);
      const hasIt = text.includes("covault run") || (file !== SHARED_INSTRUCTIONS && INCLUDES_SHARED.test(text));
      return hasIt ? text : withParagraph(text, PASSAGE);
    },
    undo: (text) => [PASSAGE, EARLIER_PASSAGE].reduce(withoutParagraph, text),
  };
}

const PASSAGE_EDIT = addPassage(SHARED_INSTRUCTIONS);

interface CodingAgent {
  name: string;
  /** The files and folders which show that a project uses it. A user who wants it set up is told to make the first. */
  signs: string[];
  edits: Edit[];
}

async function codingAgents(project: Project): Promise<CodingAgent[]> {
  const forClaude = claudeInstructions(project).map(addPassage);
  const forGemini = (await geminiInstructions(project)).map(addPassage);
  return [
    {
      name: "Claude Code",
      signs: [".claude", CLAUDE_MCP_FILE, "CLAUDE.md", "CLAUDE.local.md"],
      edits: [addServer(CLAUDE_MCP_FILE), denyInClaude(), ...forClaude],
    },
    { name: "Cursor", signs: [".cursor", ".cursorrules"], edits: [addServer(".cursor/mcp.json")] },
    {
      name: "Gemini CLI",
      signs: [".gemini", GEMINI_INSTRUCTIONS],
      edits: [addServer(".gemini/settings.json"), GEMINI_POLICY_EDIT, ...forGemini],
    },
    {
      name: "VS Code",
      signs: [".vscode/mcp.json", ".github/copilot-instructions.md"],
      edits: [addServer(".vscode/mcp.json")],
    },
    { name: "Codex", signs: [".codex"], edits: [CODEX_EDIT] },
  ];
}

function isUsed({ folder }: Project, { signs }: CodingAgent): boolean {
  // In the home folder, .claude and its like are the user's own settings, and no sign of a project.
  const counts = (sign: string): boolean => !isHome(folder) || sign.includes(".", 1);
  return signs.filter(counts).some((sign) => existsSync(join(folder, sign)));
}

/** Returns how to have the other agents set up. A project that has only AGENTS.md does not show which it uses. */
export async function hintForOtherAgents(project: Project): Promise<string | undefined> {
  const others = (await codingAgents(project)).filter((agent) => !isUsed(project, agent));
  if (others.length === 0 || isHome(project.folder)) return undefined;
  const rows = others.map(({ name, signs: [sign = ""] }) => [`  ${name}`, sign.endsWith(".json") ? sign : `${sign}/`]);
  return `These coding agents are not set up. For one that you use, make its folder or file, and run \`covault init\` again:\n${columns(rows)}`;
}

/** Returns the edits that would change something. */
export async function planEdits(project: Project): Promise<Edit[]> {
  const agents = await codingAgents(project);
  const edits = agents.flatMap((agent) => (isUsed(project, agent) ? agent.edits : []));
  if (edits.length > 0 || existsSync(join(project.folder, PASSAGE_EDIT.file))) edits.push(PASSAGE_EDIT);

  const needed: Edit[] = [];
  for (const edit of edits) {
    await unlessUnreadable(project, edit.file, () => {
      const { text } = fileOf(project, edit);
      if (edit.apply(text, project) !== text) needed.push(edit);
    });
  }
  return needed;
}

/** The file is read afresh, since moving its secrets may have changed it. Returns whether the edit was made. */
export async function applyEdit(project: Project, edit: Edit): Promise<boolean | undefined> {
  return unlessUnreadable(project, edit.file, async () => {
    const file = fileOf(project, edit);
    const text = edit.apply(file.text, project);
    // A file that has only what an earlier version added is ours too.
    const isBlank = file.bytes !== undefined && edit.undo(text) === "" && edit.undo(file.text) === file.text;
    if (isBlank) await saveBlank(file.path, file.text);
    await replaceProjectFile(file, text);
    return true;
  });
}

/** Returns the edits that there is something to take back of. */
export async function planUndoneEdits(project: Project): Promise<Edit[]> {
  const agents = await codingAgents(project);
  const passages = [SHARED_INSTRUCTIONS, GEMINI_INSTRUCTIONS, ...CLAUDE_INSTRUCTIONS].map(addPassage);
  const byFile = new Map([...agents.flatMap(({ edits }) => edits), ...passages].map((edit) => [edit.file, edit]));
  // Gemini's policy serves all of this account's projects, so it goes with the last of them.
  const hasOthers = [...readProfiles().saved.values()].some(({ folder }) => folder && folder !== project.folder);
  if (hasOthers) byFile.delete(GEMINI_POLICY_EDIT.file);

  const made: Edit[] = [];
  for (const edit of byFile.values()) {
    await unlessUnreadable(project, edit.file, () => {
      const { text } = fileOf(project, edit);
      if (edit.undo(text) !== text) made.push(edit);
    });
  }
  return made;
}

/** A file that has nothing else in it is removed, unless it was there before. Returns whether the edit was taken back. */
export async function undoEdit(project: Project, edit: Edit): Promise<boolean | undefined> {
  return unlessUnreadable(project, edit.file, async () => {
    const file = fileOf(project, edit);
    const text = edit.undo(file.text);
    if (text === file.text) return false;
    const blank = takeBlank(file.path);
    if (text === "" && blank === undefined) removeProjectFile(file);
    else await replaceProjectFile(file, text || (blank ?? ""));
    return true;
  });
}

function fileOf({ folder }: Project, { file }: Edit): ProjectFile {
  return file.startsWith("~/")
    ? readProjectFile(realpathSync(homedir()), file.slice(2))
    : readProjectFile(folder, file);
}

/** The server is given no profile: the folder's tie chooses one, so the file suits everyone who clones the project. */
function addServer(file: keyof typeof MCP_FILES): Edit {
  const path = [MCP_FILES[file], "covault"];
  const server = {
    ...(MCP_FILES[file] === "servers" && { type: "stdio" }),
    command: "covault",
    args: SERVER_ARGS,
    env: variablesToStartIn(file),
  };
  function hasServerWith(text: string, args: readonly string[]): boolean {
    const found = objectOf(valueAt(text, path));
    return found.command === "covault" && JSON.stringify(found.args) === JSON.stringify(args);
  }
  return {
    file,
    what: MCP_SERVER,
    apply(text) {
      const found = valueAt(text, path);
      if (!found) return withValue(text, path, server);
      if (!hasServerWith(text, EARLIER_SERVER_ARGS)) return text;
      const env = server.env && { ...server.env, ...objectOf(objectOf(found).env) };
      return withValue(text, path, { ...objectOf(found), args: SERVER_ARGS, ...(env && { env }) });
    },
    undo(text) {
      if (!hasServerWith(text, SERVER_ARGS) && !hasServerWith(text, EARLIER_SERVER_ARGS)) return text;
      return withoutEmptyParents(without(text, path), path);
    },
  };
}

function withoutEmptyParents(text: string, path: readonly (string | number)[]): string {
  const parent = path.slice(0, -1);
  return path.length === 0 ? text : withoutEmptyParents(withoutIfEmpty(text, parent), parent);
}

function denyInClaude(): Edit {
  const folder = dirname(profilesFile());
  const fromHome = relative(homedir(), folder).replaceAll("\\", "/");
  // Claude Code writes an absolute path with two slashes. Such a path suits this machine alone.
  const isUnderHome = !fromHome.startsWith("..");
  const pattern = isUnderHome ? `~/${fromHome}/**` : `/${folder}/**`;
  const path = ["permissions", "deny"];
  const getRules = ["covault get:*", "covault --profile * get *", "npx covault get:*"].map((line) => `Bash(${line})`);
  const rules = [`Read(${pattern})`, `Edit(${pattern})`, ...getRules];
  return {
    file: isUnderHome ? ".claude/settings.json" : ".claude/settings.local.json",
    what: DENY_RULE,
    apply(text) {
      const present = [valueAt(text, path)].flat();
      const missing = rules.filter((rule) => !present.includes(rule));
      return withItemsFirst(text, path, missing);
    },
    undo(original) {
      let text = original;
      for (const rule of rules) {
        const position = [valueAt(text, path)].flat().indexOf(rule);
        if (position >= 0) text = withoutEmptyParents(without(text, [...path, position]), [...path, position]);
      }
      return text;
    },
  };
}

function addServerToCodex(text: string, { warn }: Project): string {
  const config = readToml(text, "It is not valid TOML.");
  for (const found of findMcpValues(config) ?? []) {
    const { name, server } = found;
    if (secretSpans(found).length === 0) continue;
    warn(`.codex/config.toml: ${name} of ${server} looks like a secret, and is left as it is: TOML is not rewritten.`);
  }
  if (objectOf(config.mcp_servers).covault)
    return text.replace(codexServer(EARLIER_SERVER_ARGS), codexServer(SERVER_ARGS));

  const edited = withParagraph(text, codexServer(SERVER_ARGS));
  readToml(edited, "Its servers are written in a form that cannot be added to.");
  return edited;
}

/** The library's error quotes the file, so `problem` stands in for it. */
function readToml(text: string, problem: string): Record<string, unknown> {
  try {
    return parseToml(text);
  } catch {
    throw new UnreadableFile(problem);
  }
}
