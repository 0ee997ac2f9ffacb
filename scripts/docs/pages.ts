import { renderCommands } from "./commands.ts";
import { errorsPage } from "./errors.ts";

/** The pages that are generated from the code. `npm run docs` writes them, and a test checks that they are current. */
export const GENERATED_PAGES: { path: string; render: () => string }[] = [
  { path: "docs/commands.md", render: renderCommands },
  { path: "docs/errors.md", render: errorsPage },
];
