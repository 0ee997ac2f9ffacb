// Reads the files in which agents' tools list their MCP servers.
import { Item, type Parsed } from "../item.ts";
import { isMap, objectOf } from "../json.ts";
import { childrenOf, leavesOf, type Path, warnOfOtherKeys } from "./tree.ts";

/** A value of a server's configuration that may be a secret. */
export interface McpValue {
  server: string;
  /** From the root of the file to the string that holds the value. */
  path: Path;
  place: "env" | "header" | "argument" | "other";
  /** The variable, the header, the flag without its dashes, or else the key. */
  name: string;
  /** The whole string, or its end if it is an argument such as `--token=VALUE`. */
  value: string;
}

/** These keys mean MCP wherever they stand. The others do only if their members look like servers. */
const SURE_KEY = /^(mcpServers|mcp_servers|context_servers)$|\.mcpServers$/;
const LIKELY_KEY = /^(servers|mcp|mcp\.servers)$/;
/** How a server is started, and what it may do. */
const SETTING = /^(name|command|type|transport|cwd|source|disabled|enabled|timeout|trust|autoApprove|alwaysAllow)$/;
/** `${input:token}`, `${env:TOKEN}` or `${TOKEN}`, which the tool fills in. */
const PLACEHOLDER = /\$\{[^}]+\}|\{env:[^}]+\}/;

/** Returns the values of every server in a parsed file, or undefined if the file lists no MCP servers. */
export function findMcpValues(root: unknown): McpValue[] | undefined {
  const servers = findServers(root, []);
  return servers.length > 0 ? servers.flatMap(valuesOf) : undefined;
}

interface Server {
  name: string;
  path: Path;
  config: unknown;
}

function findServers(node: unknown, path: Path): Server[] {
  if (!isMap(node)) return [];
  return Object.entries(node).flatMap(([key, child]) => {
    const members = childrenOf(child);
    const isLikely = LIKELY_KEY.test(key) && isMap(child) && members.some(([, member]) => isServer(member));
    if (!SURE_KEY.test(key) && !isLikely) return findServers(child, [...path, key]);

    return members.map(([id, config]) => ({
      name: String(typeof id === "number" ? (objectOf(config).name ?? id) : id),
      path: [...path, key, id],
      config,
    }));
  });
}

function isServer(node: unknown): boolean {
  const { command, url, type, headers } = objectOf(node);
  return command !== undefined || (url !== undefined && (type !== undefined || headers !== undefined));
}

function valuesOf(server: Server): McpValue[] {
  const leaves = leavesOf(server.config);
  return leaves.flatMap(({ path, value }, index): McpValue[] => {
    const found = { server: server.name, path: [...server.path, ...path], value };
    const [parent, key] = [String(path.at(-2)), String(path.at(-1))];

    if (/^env(ironment)?$/.test(parent)) return [{ ...found, place: "env", name: key }];
    if (/headers$/i.test(parent)) return [{ ...found, place: "header", name: key }];
    if (parent === "args" || (parent === "command" && Number(key) > 0)) {
      const argument = readArgument(value, key === "0" ? "" : (leaves[index - 1]?.value ?? ""), Number(key));
      return argument ? [{ ...found, place: "argument", ...argument }] : [];
    }
    return SETTING.test(String(path[0])) ? [] : [{ ...found, place: "other", name: path.join(".") }];
  });
}

/** Returns undefined for a flag that holds no value itself. */
function readArgument(text: string, previous: string, index: number): { name: string; value: string } | undefined {
  const [, name, value] = /^(?:--?(?=\w)|(?=[A-Z_\d]+=[^=]))([\w-]+)=(.*)$/s.exec(text) ?? [];
  if (name !== undefined && value !== undefined) return { name, value };
  if (/^(-[a-z]{1,2}|--[a-z-]+)$/.test(text)) return undefined;
  return { name: /^--([\w-]+)$/.exec(previous)?.[1] ?? `argument ${index + 1}`, value: text };
}

/** Each server becomes an entry. */
export function readMcp(parsed: Parsed, document: unknown): boolean {
  const servers = findServers(document, []);
  if (servers.length === 0) return false;
  parsed.format = "MCP configuration";

  for (const server of servers) {
    let item: Item | undefined;
    for (const { name, value } of valuesOf(server)) {
      item ??= new Item(parsed, server.name);
      if (PLACEHOLDER.test(value)) item.warn(`the field "${name}" refers to a variable, which is not filled in.`);
      item.addReadable(name, value);
    }
    if (!item) parsed.warnings.push(`${server.name}: has no values, and was left out.`);
  }
  const others = Object.entries(objectOf(document)).filter(([key, node]) => !findMcpValues({ [key]: node }));
  warnOfOtherKeys(parsed, [Object.fromEntries(others)], /^\$schema$/);
  return true;
}
