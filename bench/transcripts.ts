// Makes up a coding agent's transcripts, as JSON lines. The words come from this project's docs and the code from its
// source, shuffled so that hardly a sentence repeats: a scan sends a repeated piece only once.
import { randomBytes, randomUUID } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const between = (least: number, most: number): number => least + Math.floor(Math.random() * (most - least + 1));
export const pick = <Item>(items: ArrayLike<Item>): Item => items[between(0, items.length - 1)] as Item;
export const several = <Item>(count: number, make: () => Item): Item[] => Array.from({ length: count }, make);

function textUnder(folder: string, ending: string): string {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(ending));
  return names.map((name) => readFileSync(join(folder, name), "utf8")).join("\n");
}

/** Returns a function that makes one line at a time. */
export function transcriptWriter(): (said?: string) => string {
  const words = textUnder("docs", ".md").match(/(?<= )[A-Za-z]+[,.]?(?= )/g) ?? [];
  const source = textUnder("src", ".ts");
  const sourceLines = source.split("\n");
  const names = source.match(/\b[a-z][A-Za-z]{4,}/g) ?? [];
  const newPath = (): string => `/home/dev/shop/${several(between(2, 4), () => pick(names)).join("/")}.ts`;
  const paths = several(5000, newPath);
  const sessionId = randomUUID();
  let uuid = randomUUID();

  const prose = (): string => several(between(20, 200), () => pick(words)).join(" ");

  function code(): string {
    const start = between(0, sourceLines.length);
    const text = sourceLines.slice(start, start + between(10, 120)).join("\n");
    return text.replace(/\b[a-z][A-Za-z]{4,}/g, (name) => (Math.random() < 0.2 ? pick(names) : name));
  }

  const listing = (): string => several(between(5, 40), () => `${pick(paths)}:${between(1, 400)}`).join("\n");
  const apiReply = (): string =>
    JSON.stringify({ id: randomUUID(), commit: randomBytes(20).toString("hex"), text: prose() });

  return (said) => {
    const parentUuid = uuid;
    uuid = randomUUID();
    const content = said ?? pick([prose, prose, prose, code, code, listing, apiReply])();
    const message = { id: `msg_${randomBytes(12).toString("hex")}`, role: "assistant", content };
    const timestamp = new Date(between(1.7e12, 1.8e12)).toISOString();
    return `${JSON.stringify({ parentUuid, cwd: "/home/dev/shop", sessionId, message, uuid, timestamp })}\n`;
  };
}
