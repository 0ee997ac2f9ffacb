import { readFileSync } from "node:fs";
import { utf16Order } from "../../importers/text.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { PLACEHOLDER } from "../../protocol/references.ts";
import { checkReference, resolveAll } from "../arguments.ts";
import { maskInRunner } from "../ci/runner-masks.ts";
import { connect } from "../connection/connect.ts";
import { command, PROFILE, TIED } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readStdin } from "../framework/input.ts";
import { write } from "../framework/output.ts";

export const inject = command({
  summary: "Fill in each {{ cvt://ENTRY/FIELD }} of a template",
  more: "If any reference fails, nothing is written. Values go in as they are, without quoting.",
  options: {
    in: { short: "i", takes: "FILE", text: "The template (default: stdin)" },
    out: { short: "o", takes: "FILE", text: "Where to write, with mode 0600 (default: stdout)" },
    ...TIED,
    ...PROFILE,
  },
  async run(options) {
    const bytes = options.in ? readFileSync(options.in) : await readStdin();
    if (utf16Order(bytes)) throw new CliError("usage", "The template is UTF-16.", "Save it as UTF-8.");

    // Latin-1 has one character for each byte, so everything around the placeholders comes out as it went in.
    const template = bytes.toString("latin1");
    const values = await resolveAll(() => connect(options), referencesIn(template));
    await maskInRunner([...values.values()]);
    const filled = template.replace(PLACEHOLDER, (_, text: string) => {
      const value = values.get(decodeReference(text)) ?? "";
      return Buffer.from(value).toString("latin1");
    });

    const output = Buffer.from(filled, "latin1");
    if (options.out) await writePrivateFile(options.out, (put) => put(output));
    else write(output);
  },
});

function referencesIn(template: string): string[] {
  const references: string[] = [];
  for (const match of template.matchAll(PLACEHOLDER)) {
    const [, text = "", closingBraces] = match;
    const line = template.slice(0, match.index).split("\n").length;
    const where = `The placeholder on line ${line}`;
    if (!closingBraces) throw new CliError("usage", `${where} is not closed.`, "End it with }}.");
    references.push(checkReference(decodeReference(text), where));
  }
  return references;
}

/** The template is held as Latin-1, but the names in a reference are UTF-8. */
function decodeReference(text: string): string {
  return Buffer.from(text, "latin1").toString().trim();
}
