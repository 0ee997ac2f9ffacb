// Says what to change where a tool would not get the secrets once they have left their files. It edits nothing.

import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { parse as parseJsonc } from "jsonc-parser";
import { parse as parseYaml } from "yaml";
import { objectOf } from "../../importers/json.ts";
import { environmentOfCommand } from "../project/command-environment.ts";
import { DEVELOPMENT, envFilesFor, packageOf, textOf } from "../project/loaders.ts";
import { RUN_VARIABLE } from "../run/outer-run.ts";
import { PROXY_VARIABLE } from "../run/proxy/setting.ts";
import { shellWord } from "./shell.ts";

const COMPOSE_FILES = ["compose", "docker-compose"].flatMap((name) =>
  [".yaml", ".yml", ".override.yaml", ".override.yml"].map((ending) => name + ending),
);
/** What `run` sets for the proxy, and a task therefore needs for a use-only key. */
const PROXY_VARIABLES = [
  PROXY_VARIABLE,
  "NODE_OPTIONS",
  "*_PROXY",
  "*_proxy",
  "NODE_EXTRA_CA_CERTS",
  "SSL_CERT_FILE",
  "*_CA_BUNDLE",
];
const USUAL_SCRIPTS = ["dev", "start", "build", "test"];
const MCP_CONFIGS = [".vscode/mcp.json", ".cursor/mcp.json"];

/** The variables that leave each env file, by its path from the project's root. */
export type Moved = ReadonlyMap<string, readonly string[]>;

interface ComposeService {
  composeFile: string;
  name: string;
  /** From the project's root. */
  envFiles: string[];
  /** The variables that it lists under `environment`. */
  listed: string[];
}

export interface Compose {
  services: ComposeService[];
  /** All the Compose files, to look for `${NAME}` in. */
  text: string;
}

export function readCompose(root: string, folders: readonly string[]): Compose {
  const compose: Compose = { services: [], text: "" };
  for (const composeFile of folders.flatMap((folder) => COMPOSE_FILES.map((name) => posix.join(folder, name)))) {
    const text = unlessBroken(() => textOf(join(root, composeFile))) ?? "";
    if (text === "") continue;
    compose.text += `${text}\n`;
    const document = unlessBroken(() => parseYaml(text, { merge: true, logLevel: "error" }));
    for (const [name, service] of Object.entries(objectOf(objectOf(document).services))) {
      const { env_file = [], environment } = objectOf(service);
      const paths = [env_file].flat().map((item) => String(objectOf(item).path ?? item));
      const listed = Array.isArray(environment) ? environment.map(String) : Object.keys(objectOf(environment));
      compose.services.push({
        composeFile,
        name,
        envFiles: paths.map((path) => posix.join(posix.dirname(composeFile), path)),
        listed: listed.map((item) => item.replace(/=.*/s, "")),
      });
    }
  }
  return compose;
}

function unlessBroken<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** A container does not get the proxy, so a key that goes to one cannot be use-only. */
export function goesToContainer({ services, text }: Compose, path: string, variable: string): boolean {
  return text.includes(variable) || services.some(({ envFiles }) => envFiles.includes(path));
}

/** Returns a paragraph for each change. */
export function changesForTools(root: string, compose: Compose, moved: Moved, usesProxy: boolean): string[] {
  const folders = [...new Set([...moved.keys()].map((path) => posix.dirname(path)))];
  return [
    ...compose.services.flatMap((service) => forCompose(root, service, moved)),
    ...forTurbo(root, moved, usesProxy),
    ...folders.flatMap((folder) => forWorkspace(root, folder)),
    ...MCP_CONFIGS.flatMap((name) => forMcpConfig(root, name, moved)),
  ];
}

function forCompose(root: string, { composeFile, name, envFiles, listed }: ComposeService, moved: Moved): string[] {
  const files = envFiles.filter((path) => moved.has(path));
  const missing = new Set(files.flatMap((path) => moved.get(path) ?? []).filter((one) => !listed.includes(one)));
  if (missing.size === 0) return [];

  const folder = posix.dirname(composeFile);
  const usual = envFilesFor(join(root, folder), DEVELOPMENT).map((file) => posix.join(folder, file));
  // Compose reads the .env beside it too, for each ${NAME} in its own file.
  const needed = new Set([...usual.slice(0, 1).filter((path) => moved.has(path)), ...files]);
  const named = files.every((path) => usual.includes(path)) ? [] : [...needed];
  const options = named.map((path) => `--env-file ${shellWord(posix.relative(folder, path))} `).join("");
  return [
    [
      `${composeFile}: env_file will not give ${name} its secrets. Add these names to that service:`,
      "  environment:",
      ...[...missing].map((variable) => `    - ${variable}`),
      `Then start it with: covault run ${options}-- docker compose up`,
    ].join("\n"),
  ];
}

/** Turbo hands a task only the variables that it is told of. */
function forTurbo(root: string, moved: Moved, usesProxy: boolean): string[] {
  const name = ["turbo.json", "turbo.jsonc"].find((file) => existsSync(join(root, file)));
  if (!name) return [];
  const { envMode, globalEnv, globalPassThroughEnv } = objectOf(
    unlessBroken(() => parseJsonc(textOf(join(root, name)))),
  );
  const passed = [globalPassThroughEnv ?? []].flat();
  const atRoot = [...moved].filter(([path]) => !path.includes("/")).flatMap(([, variables]) => variables);
  const needed = new Set(atRoot.length > 0 && usesProxy ? [...atRoot, ...PROXY_VARIABLES] : atRoot);
  // This is how a workspace's own `run` learns the root's --env.
  if ([...moved.keys()].some((path) => path.includes("/"))) needed.add(RUN_VARIABLE);
  const missing = [...needed].filter((variable) => ![globalEnv, passed].flat().includes(variable));
  if (envMode === "loose" || missing.length === 0) return [];
  const list = [...passed, ...missing].map((item) => JSON.stringify(item)).join(", ");
  return [`${name}: Turbo will not pass the root's secrets on to a task. Set:\n  "globalPassThroughEnv": [${list}]`];
}

/** A command at the root gets the root's secrets, so a workspace's scripts have to fetch their own. */
function forWorkspace(root: string, folder: string): string[] {
  const hasWorkspaces = packageOf(root).workspaces !== undefined || existsSync(join(root, "pnpm-workspace.yaml"));
  if (folder === "." || !hasWorkspaces) return [];
  const scripts = objectOf(packageOf(join(root, folder)).scripts);
  const lines = USUAL_SCRIPTS.flatMap((name) => {
    const script = scripts[name];
    if (typeof script !== "string" || script.includes("covault run")) return [];
    const environment = environmentOfCommand(join(root, folder), [script]);
    const option = environment === undefined ? "" : `--env ${environment} `;
    const command = /[&|;<>$]|^\w+=/.test(script) ? `sh -c ${shellWord(script)}` : script;
    return [`  "${name}": ${JSON.stringify(`covault run ${option}-- ${command}`)}`];
  });
  const heading = `${folder}/package.json: started from the root, its scripts will not get its secrets. Set:`;
  return lines.length > 0 ? [[heading, ...lines].join("\n")] : [];
}

function forMcpConfig(root: string, name: string, moved: Moved): string[] {
  const config = objectOf(unlessBroken(() => parseJsonc(textOf(join(root, name)))));
  return Object.entries(objectOf(config.servers ?? config.mcpServers)).flatMap(([server, settings]) => {
    const { envFile, args } = objectOf(settings);
    const path = posix.normalize(String(envFile).replace(/^\$\{workspaceFolder\}\//, ""));
    if (!moved.has(path) || [args].flat().includes("--env-file")) return [];
    return [
      `${name}: envFile will not give ${server} its secrets. In its args, add after "run":\n  "--env-file", "${envFile}"`,
    ];
  });
}
