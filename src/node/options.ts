import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { VaultError } from "../protocol/errors.ts";

/** What every local host takes on its command line. */
export interface HostOptions {
  port: number;
  host: string;
  data: string;
}

const DEFAULT_PORT = 8787;
export const DEFAULT_DATA = ".covault";
export const DEFAULT_DEV_DATA = ".covault-dev";
export const ROOT_KEY_FILE = "root.key";

type Given = Partial<Record<keyof HostOptions, string>>;

function usage(problem: string): VaultError {
  return new VaultError("bad_request", `${problem}. The options are --port N, --host ADDRESS and --data DIR.`);
}

/** Fills in the defaults, and checks the values. */
export function hostOptions(given: Given, defaultData: string): HostOptions {
  const { port = String(DEFAULT_PORT), host = "127.0.0.1", data = defaultData } = given;
  const isPort = /^\d{1,5}$/.test(port) && Number(port) <= 65535;
  if (!isPort) throw usage("--port must be from 0 to 65535");
  if (host === "" || data === "") throw usage("--host and --data cannot be empty");
  return { port: Number(port), host, data: resolve(data) };
}

export function parseHostOptions(args: string[], defaultData: string): HostOptions {
  const text = { type: "string" } as const;
  let given: Given;
  try {
    given = parseArgs({ args, options: { port: text, host: text, data: text } }).values;
  } catch {
    throw usage("An option is unknown or lacks its value");
  }
  return hostOptions(given, defaultData);
}
