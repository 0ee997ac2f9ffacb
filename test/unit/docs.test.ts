import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { GENERATED_PAGES } from "../../scripts/docs/pages.ts";

test.each(GENERATED_PAGES)("$path is current", ({ path, render }) => {
  const onDisk = readFileSync(path, "utf8").replaceAll("\r\n", "\n");
  expect(onDisk, `${path} is stale. Run \`npm run docs\``).toBe(render());
});
