// The passage that tells a coding agent how to use secrets, and the files of instructions that it goes in.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { valueAt } from "./json-edit.ts";
import { type Project, quietly } from "./project.ts";
import { readProjectFile, unlessUnreadable } from "./project-file.ts";

export const SHARED_INSTRUCTIONS = "AGENTS.md";
export const CLAUDE_INSTRUCTIONS = ["CLAUDE.md", ".claude/CLAUDE.md", "CLAUDE.local.md"];
export const GEMINI_INSTRUCTIONS = "GEMINI.md";

export const PASSAGE = `## Secrets

This project's secrets are in Covault. Its files hold only references, such as \`cvt://ENTRY/FIELD\`.

- Start a command that needs them with \`covault run -- COMMAND\`. If an env file has the references, add \`--env-file FILE\`.
- To log in to Postgres or SSH with an entry that has a broker, use \`covault run --broker ENTRY -- psql\`, or \`ssh\`.
- Never print a secret or write one to a file, and leave Covault's profiles alone.
- \`covault list\` shows what you can use. Ask for more with \`covault request ENTRY --reason "…"\`.
- If a command shows a link and waits, give the link to your user.
`;

/** What an earlier version wrote. It is replaced, or taken back, like the current one. */
export const EARLIER_PASSAGE = `## Secrets

This project's secrets are in Covault. Its env files hold references, such as \`cvt://ENTRY/FIELD\`, and no values.

- Start a command that needs them with \`covault run --env-file FILE -- COMMAND\`.
- Never print a secret or write one to a file, and leave Covault's profiles alone.
- \`covault list\` shows what you can use. Ask for more with \`covault request ENTRY --reason "…"\`.
`;

/** Both Claude Code and Gemini CLI include a file that is named after an `@`. */
export const INCLUDES_SHARED = /(^|\s)@(\.{1,2}\/)?AGENTS\.md\b/;

/** Claude Code reads AGENTS.md unless it has a file of its own, so none is made for it. */
export function claudeInstructions({ folder }: Project): string[] {
  return CLAUDE_INSTRUCTIONS.filter((name) => existsSync(join(folder, name))).slice(0, 1);
}

/** Gemini CLI reads GEMINI.md, or else the files that its settings name. */
export async function geminiInstructions(project: Project): Promise<string[]> {
  const settings = ".gemini/settings.json";
  const setting = await unlessUnreadable(quietly(project), settings, () =>
    valueAt(readProjectFile(project.folder, settings).text, ["context", "fileName"]),
  );
  // The settings may come from a stranger's repository, so they can name nothing but a Markdown file beside them.
  const names = [setting].flat().filter((name) => typeof name === "string" && /^[\w.-]+\.md$/i.test(name));
  return names.includes(SHARED_INSTRUCTIONS) ? [] : [String(names[0] ?? GEMINI_INSTRUCTIONS)];
}

export function withParagraph(text: string, paragraph: string): string {
  if (text === "") return paragraph;
  return `${text}${text.endsWith("\n") ? "" : "\n"}\n${paragraph}`;
}

export function withoutParagraph(text: string, paragraph: string): string {
  return text.startsWith(paragraph)
    ? text.slice(paragraph.length).replace(/^\n/, "")
    : text.replace(`\n${paragraph}`, "");
}
