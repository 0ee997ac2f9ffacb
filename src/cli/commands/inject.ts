import { readFileSync } from "node:fs";
import { utf16Order } from "../../importers/text.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { connect } from "../connection/connect.ts";
import { command, PROFILE } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readStdin } from "../framework/input.ts";
import { write } from "../framework/output.ts";
import { checkReference, resolveAll } from "../references.ts";

/** Without its second group, it is a placeholder that is never closed. */
const PLACEHOLDER = /\{\{[ \t]*(cvt:\/\/[^\n{}]*)(\}\})?/g;

export const inject = command({
  summary: "Fill in each {{ cvt://ENTRY/FIELD }} of a template",
  more: "If any reference fails, nothing is written. Values go in as they are, without quoting.",
  options: {
    in: { short: "i", takes: "FILE", text: "The template (default: stdin)" },
    out: { short: "o", takes: "FILE", text: "Where to write, with mode 0600 (default: stdout)" },
    ...PROFILE,
  },
  async run(options) {
    const bytes = options.in ? readFileSync(options.in) : await readStdin();
    if (utf16Order(bytes)) throw new CliError("usage", "The template is UTF-16.", "Save it as UTF-8.");
    // One character for each byte, so that all around the placeholders comes out as it went in.
    const template = bytes.toString("latin1");
    const referenceIn = (text: string): string => Buffer.from(text, "latin1").toString().trim();

    const references = [...template.matchAll(PLACEHOLDER)].map(({ 1: text = "", 2: closed, index }) => {
      const where = `The placeholder on line ${template.slice(0, index).split("\n").length}`;
      if (!closed) throw new CliError("usage", `${where} is not closed.`, "End it with }}.");
      return checkReference(referenceIn(text), where);
    });
    const values = await resolveAll(() => connect(options), references);
    const filled = template.replace(PLACEHOLDER, (_, text: string) =>
      Buffer.from(values.get(referenceIn(text)) ?? "").toString("latin1"),
    );
    const output = Buffer.from(filled, "latin1");
    return options.out ? writePrivateFile(options.out, (put) => put(output)) : write(output);
  },
});
