#!/usr/bin/env node
import { VaultError } from "../protocol/errors.ts";

const [command, ...args] = process.argv.slice(2);
try {
  if (command !== "serve")
    throw new VaultError("bad_request", "usage: covault serve [--port N] [--host ADDRESS] [--data DIR]");
  await (await import("../node/serve.ts")).serve(args);
} catch (error) {
  console.error(`covault: ${error instanceof Error ? error.message : "failed"}`);
  process.exitCode = 1;
}
