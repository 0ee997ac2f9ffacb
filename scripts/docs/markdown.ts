// The few pieces of Markdown that the generated pages are made of.

export function page(title: string, source: string, ...blocks: string[]): string {
  const warning = `<!-- Generated from ${source} by \`npm run docs\`. Do not edit it by hand. -->`;
  return `${[`# ${title}`, warning, ...blocks].join("\n\n")}\n`;
}

export function table(header: string[], rows: (string | number)[][]): string {
  const lines = [header, header.map(() => "---"), ...rows];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

/** Puts each word in backticks, with commas between. */
export function code(...words: readonly string[]): string {
  return words.map((word) => `\`${word}\``).join(", ");
}
