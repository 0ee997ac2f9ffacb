// Sets up the coding agents that a project uses. Each edit adds what is missing and keeps all else, so it can be repeated.
import { existsSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, relative } from "node:path";
import { parse as parseToml } from "smol-toml";
import { findMcpValues } from "../../importers/developers/mcp.ts";
import { holdsSecret } from "../../importers/env/references.ts";
import { objectOf } from "../../importers/json.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { profilesFile } from "../connection/profiles.ts";
import { valueAt, withItemsFirst, withValue } from "./json-edit.ts";
import { isHome, type Project } from "./project.ts";
import { readProjectFile, replaceProjectFile, unlessUnreadable } from "./project-file.ts";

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
  apply(text: string, project: Project): string;
}

const CODEX_SERVER = `[mcp_servers.covault]
command = "covault"
args = ["mcp", "--tied"]
env_vars = ["XDG_CONFIG_HOME"]
`;

const GEMINI_POLICY = `# Keeps Gemini CLI's tools away from the tokens that Covault has saved.
[[rule]]
toolName = "*"
argsPattern = 'covault[/\\\\]+profiles\\.json'
decision = "deny"
priority = 900
`;

const PASSAGE = `## Secrets

This project's secrets are in Covault. Its env files hold references, such as \`cvt://ENTRY/FIELD\`, and no values.

- Start a command that needs them with \`covault run --env-file FILE -- COMMAND\`.
- Never print a secret or write one to a file, and leave Covault's profiles alone.
- \`covault list\` shows what you can use. Ask for more with \`covault request ENTRY --reason "…"\`.
`;

export const PASSAGE_EDIT: Edit = {
  file: "AGENTS.md",
  what: "a short passage on using secrets",
  apply: (text) => (text.includes("covault run") ? text : withParagraph(text, PASSAGE)),
};

/** Each agent, by the files and folders which show that a project uses it. */
function codingAgents(): { signs: string[]; edits: Edit[] }[] {
  return [
    { signs: [CLAUDE_MCP_FILE, ".claude", "CLAUDE.md"], edits: [addServer(CLAUDE_MCP_FILE), denyInClaude()] },
    { signs: [".cursor", ".cursorrules"], edits: [addServer(".cursor/mcp.json")] },
    {
      signs: [".gemini", "GEMINI.md"],
      edits: [
        addServer(".gemini/settings.json"),
        { file: "~/.gemini/policies/covault.toml", what: DENY_RULE, apply: (text) => text || GEMINI_POLICY },
      ],
    },
    { signs: [".vscode/mcp.json", ".github/copilot-instructions.md"], edits: [addServer(".vscode/mcp.json")] },
    { signs: [".codex"], edits: [{ file: ".codex/config.toml", what: MCP_SERVER, apply: addServerToCodex }] },
  ];
}

const MCP_SERVER = "Covault's MCP server";
const DENY_RULE = "a rule against reading Covault's profiles";

/** Returns the edits that would change something. */
export async function planEdits(project: Project): Promise<Edit[]> {
  const has = (name: string): boolean => existsSync(join(project.folder, name));
  // In the home folder, .claude and its like are the user's own settings, and no sign of a project.
  const counts = (sign: string): boolean => !isHome(project.folder) || sign.includes(".", 1);
  const edits = codingAgents().flatMap(({ signs, edits }) => (signs.filter(counts).some(has) ? edits : []));
  if (edits.length > 0 || has(PASSAGE_EDIT.file)) edits.push(PASSAGE_EDIT);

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
    await replaceProjectFile(file, edit.apply(file.text, project));
    return true;
  });
}

function fileOf({ folder }: Project, { file }: Edit): ReturnType<typeof readProjectFile> {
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
    args: ["mcp", "--tied"],
  };
  return { file, what: MCP_SERVER, apply: (text) => (valueAt(text, path) ? text : withValue(text, path, server)) };
}

function denyInClaude(): Edit {
  const folder = dirname(profilesFile());
  const fromHome = relative(homedir(), folder).replaceAll("\\", "/");
  // Claude Code writes an absolute path with two slashes. Such a path suits this machine alone.
  const isUnderHome = !fromHome.startsWith("..");
  const pattern = isUnderHome ? `~/${fromHome}/**` : `/${folder}/**`;
  const path = ["permissions", "deny"];
  return {
    file: isUnderHome ? ".claude/settings.json" : ".claude/settings.local.json",
    what: DENY_RULE,
    apply(text) {
      const present = [valueAt(text, path)].flat();
      const missing = [`Read(${pattern})`, `Edit(${pattern})`].filter((rule) => !present.includes(rule));
      return withItemsFirst(text, path, missing);
    },
  };
}

function addServerToCodex(text: string, { warn }: Project): string {
  const config = readToml(text, "It is not valid TOML.");
  for (const { place, name, value, server } of findMcpValues(config) ?? []) {
    if ((place !== "env" && place !== "header") || !holdsSecret({ name, value })) continue;
    warn(`.codex/config.toml: ${name} of ${server} looks like a secret, and is left as it is: TOML is not rewritten.`);
  }
  if (objectOf(config.mcp_servers).covault) return text;

  const edited = withParagraph(text, CODEX_SERVER);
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

function withParagraph(text: string, paragraph: string): string {
  if (text === "") return paragraph;
  return `${text}${text.endsWith("\n") ? "" : "\n"}\n${paragraph}`;
}
