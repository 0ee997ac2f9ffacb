import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { VaultError } from "../protocol/errors.ts";

/** What every local host takes on its command line. */
export interface HostOptions {
  port: number;
  host: string;
  data: string;
}

export const DEFAULT_PORT = 8787;

export function parseHostOptions(args: string[], defaultData: string): HostOptions {
  const usage = (problem: string): VaultError =>
    new VaultError("bad_request", `${problem}. The options are --port N, --host ADDRESS and --data DIR.`);
  const options = {
    port: { type: "string", default: String(DEFAULT_PORT) },
    host: { type: "string", default: "127.0.0.1" },
    data: { type: "string", default: defaultData },
  } as const;
  let values: Record<keyof typeof options, string>;
  try {
    values = parseArgs({ args, options }).values;
  } catch {
    throw usage("An option is unknown or lacks its value");
  }
  if (!/^\d{1,5}$/.test(values.port) || Number(values.port) > 65535) throw usage("--port must be from 0 to 65535");
  if (values.host === "" || values.data === "") throw usage("--host and --data cannot be empty");
  return { port: Number(values.port), host: values.host, data: resolve(values.data) };
}
