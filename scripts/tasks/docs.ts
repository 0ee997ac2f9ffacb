import { writeFileSync } from "node:fs";
import { GENERATED_PAGES } from "../docs/pages.ts";

/** Writes the pages of docs/ that are generated from the code. */
export default async function docs(): Promise<void> {
  for (const { path, render } of GENERATED_PAGES) {
    writeFileSync(path, render());
    console.log(`Wrote ${path}.`);
  }
}
