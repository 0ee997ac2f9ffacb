// Imports a .env file, and says what is valid there and yet would lose a secret.
import { readEnv } from "./env/entry.ts";
import { overriddenLines } from "./env/references.ts";
import type { Parsed } from "./item.ts";

const REMARKED_ASSIGNMENT = /^[ \t]*#[# \t]*(export )?\w+=\S/m;

export function readEnvFile(text: string, name: string): Parsed {
  const parsed = readEnv(text, name);
  const leftOut = overriddenLines(text).map((line) => `the overridden value on line ${line}`);
  if (REMARKED_ASSIGNMENT.test(text)) leftOut.push("the variables that are in remarks");
  return leftOut.length > 0 ? { ...parsed, leftOut } : parsed;
}
