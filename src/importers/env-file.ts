// Imports a .env file, and says what is valid there and yet would lose a secret.
import { readEnv } from "./env/entry.ts";
import type { Parsed } from "./item.ts";

const REMARKED_ASSIGNMENT = /^[ \t]*#[# \t]*(export )?\w+=\S/m;

export function readEnvFile(text: string, name: string): Parsed {
  const parsed = readEnv(text, name);
  return REMARKED_ASSIGNMENT.test(text) ? { ...parsed, leftOut: ["the variables that are in remarks"] } : parsed;
}
