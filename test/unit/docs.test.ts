import { existsSync, readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { expect, test } from "vitest";
import { GENERATED_PAGES } from "../../scripts/tasks/docs.ts";

const read = (path) => readFileSync(path, "utf8").replaceAll("\r\n", "\n");
const matches = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const withoutCodeBlocks = (text) => text.replace(/^ *```[\s\S]*?^ *```/gm, "");

function filesUnder(folder, ending) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => ending.test(name));
  return names.map((name) => `${folder}/${name.replaceAll("\\", "/")}`);
}

const PAGES = ["README.md", "CONTRIBUTING.md", "SECURITY.md", ...filesUnder("docs", /\.md$/)];
const SOURCES = [
  "wrangler.toml",
  ...["src", "web", "scripts", "bench"].flatMap((folder) => filesUnder(folder, /\.(tsx?|mjs|sh)$/)),
];

/** A heading's anchor, as GitHub makes it. */
function anchorOf(heading) {
  return heading
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, "")
    .replaceAll(" ", "-");
}

function exists(path, anchor) {
  if (!existsSync(path)) return false;
  if (anchor === undefined) return true;
  return matches(withoutCodeBlocks(read(path)), /^#+ (.*)$/gm).some((heading) => anchorOf(heading) === anchor);
}

function linksOf(page) {
  const links = matches(withoutCodeBlocks(read(page)), /\]\((?!https?:)([^)]+)\)/g);
  return links.map((link) => {
    const [file, anchor] = link.split("#");
    return { link, anchor, path: file ? posix.join(posix.dirname(page), file) : page };
  });
}

test.each(GENERATED_PAGES)("$path is current", ({ path, render }) => {
  expect(read(path), `${path} is stale. Run \`npm run docs\``).toBe(render());
});

test.each(PAGES)("every link in %s leads to a file and a heading that exist", (page) => {
  const broken = linksOf(page).filter(({ path, anchor }) => !exists(path, anchor));
  expect(broken.map(({ link }) => link)).toEqual([]);
});

test("the README links to every page", () => {
  const linked = ["README.md", ...linksOf("README.md").map(({ path }) => path)];
  expect(PAGES.filter((page) => !linked.includes(page))).toEqual([]);
});

test.each(PAGES)("every source path in %s exists", (page) => {
  const paths = matches(read(page), /[` ]((?:src|web|test|scripts|bench|migrations|docs|\.ci)\/[\w./-]*[\w/])/g);
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
});

test("every test that the threat model names exists", () => {
  const lastCells = matches(read("docs/threat-model.md"), /\| (`[^|]+)\|$/gm);
  const names = matches(lastCells.join(""), /`([^`]+)`/g);
  expect(names).toContain("api/access-matrix");
  expect(names.filter((name) => !existsSync(`test/${name}.test.ts`))).toEqual([]);
});

test("every page that the source names exists, with the section in `see SECTION in PAGE`", () => {
  const mentions = SOURCES.flatMap((source) => [
    ...read(source).matchAll(/(?:[Ss]ee ([A-Z][\w ]+) in )?(docs\/[\w/-]+\.md)/g),
  ]);
  expect(mentions.some(([, section]) => section)).toBe(true);
  const broken = mentions.filter(([, section, path]) => !exists(path, section && anchorOf(section)));
  expect(broken.map(([mention]) => mention)).toEqual([]);
});
