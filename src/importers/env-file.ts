// Imports a .env file, and looks for what is valid there and yet would lose a secret.
import { type Assignment, parseDotenv } from "./env/dotenv.ts";
import { readEnv } from "./env/entry.ts";
import type { Parsed } from "./item.ts";
import { UnreadableFile } from "./text.ts";

const BASE64 = /^[\w+/-]{16,}$/;
/** The widths at which `openssl` and `base64` break their lines. */
const WRAP_WIDTHS = [64, 76];
const REMARKED_ASSIGNMENT = /^[ \t]*#[# \t]*(export )?\w+=\S/m;

export function readEnvFile(text: string, name: string): Parsed {
  const parsed = readEnv(text, name);
  const { assignments } = parseDotenv(text);
  for (const [index, assignment] of assignments.entries()) {
    const above = assignments[index - 1];
    if (!above || !mayContinue(above, assignment, text)) continue;

    // The name may be the end of a secret, so only the line is given.
    const problem = `Line ${assignment.line} looks like the end of the base64 value above it, wrapped onto a new line.`;
    const advice = "Join the lines, or put the whole value in quotes.";
    if (assignment.value === "=") throw new UnreadableFile(`${problem} ${advice}`);
    parsed.warnings.push(`${problem} It was read as an empty variable. ${advice}`);
  }
  return REMARKED_ASSIGNMENT.test(text) ? { ...parsed, leftOut: ["the variables that are in remarks"] } : parsed;
}

/** Base64 may end in one or two equals signs, so its last line can pass for an assignment. */
function mayContinue(above: Assignment, { name, value, start, end }: Assignment, text: string): boolean {
  const isNextLine = text.slice(above.end, start).trim() === `${name}=`;
  const isBare = above.end - above.start === above.value.length && end - start === value.length;
  if (!isNextLine || !isBare || !BASE64.test(above.value)) return false;
  if (value !== "") return value === "=";

  const fitsPadding = `${above.value}${name}=`.length % 4 === 0;
  const isUsualName = /^([A-Z][A-Z\d_]*|[a-z_]+)$/.test(name);
  const isWrapWidth = WRAP_WIDTHS.includes(above.value.length) && !/^[a-f\d]+$/i.test(above.value);
  return fitsPadding && (!isUsualName || (isWrapWidth && !name.includes("_")));
}
