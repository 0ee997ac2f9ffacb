// Starts sqld, the libSQL server, on loopback: for `npm run dev`, `npm run hosted`, the tests and the benchmarks.

import { spawn } from "node:child_process";
import { randomInt, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../src/node/server.ts";
import { findSqld } from "./find-sqld.ts";

const START_TIMEOUT_MS = 20_000;
const STOP_TIMEOUT_MS = 3000;
const POLL_MS = 20;

export interface Sqld {
  url: string;
  pid: number | undefined;
  stop(): Promise<void>;
}

// Random ports come from below the range that systems use for outgoing connections. Otherwise one of those could take
// the port between our finding it free and the server listening on it.
const LOWEST_PORT = 15_000;
const PORT_COUNT = 17_000;
const PORT_TRIES = 20;

/** Returns `port` if it is free, and fails with advice if not. For 0, it returns a random free port. */
export async function freePort(port = 0, host = "127.0.0.1"): Promise<number> {
  for (let tries = 1; ; tries++) {
    const server = createServer();
    try {
      const found = await listen(server, { port: port || LOWEST_PORT + randomInt(PORT_COUNT), host });
      await once(server.close(), "close");
      return found;
    } catch (error) {
      if (port !== 0 || tries === PORT_TRIES) throw error;
    }
  }
}

/** Resolves once the server answers. It is killed if this process exits without stopping it. */
export async function startSqld(
  folder: string,
  options: { port?: number; args?: string[]; env?: Record<string, string> } = {},
): Promise<Sqld> {
  const program = findSqld();
  const port = options.port ?? (await freePort());
  const address = `127.0.0.1:${port}`;
  const args = [
    "--db-path",
    folder,
    "--http-listen-addr",
    address,
    // With more connections than this, concurrent writers get SQLITE_BUSY and can hang sqld for good.
    "--max-concurrent-connections",
    "2",
    "--no-welcome",
  ];
  const child = spawn(program, [...args, ...(options.args ?? [])], {
    env: { RUST_LOG: "off", ...options.env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  let stderrTail = "";
  child.stderr.on("data", (text) => {
    stderrTail = (stderrTail + text).slice(-2000);
  });
  const exited = once(child, "exit");
  const kill = (): boolean => child.kill("SIGKILL");
  process.on("exit", kill);

  const stop = async (): Promise<void> => {
    const forceTimer = setTimeout(kill, STOP_TIMEOUT_MS);
    child.kill("SIGTERM");
    await exited;
    clearTimeout(forceTimer);
    process.off("exit", kill);
  };

  const url = `http://${address}`;
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (Date.now() < deadline && child.exitCode === null) {
    const health = await fetch(`${url}/health`).catch(() => undefined);
    if (health?.ok) return { url, pid: child.pid, stop };
    await sleep(POLL_MS);
  }
  await stop();
  throw new Error(`sqld did not start. ${stderrTail}`);
}

/** Starts a sqld for the hosted layer, and returns its settings too. The control database is its default namespace. */
export async function startNamespacedSqld(folder: string): Promise<Sqld & { settings: Record<string, string> }> {
  const admin = `127.0.0.1:${await freePort()}`;
  const adminKey = randomUUID();
  const sqld = await startSqld(folder, {
    args: ["--enable-namespaces", "--admin-listen-addr", admin, "--max-active-namespaces", "2000"],
    env: { LIBSQL_ADMIN_AUTH_KEY: adminKey },
  });
  const settings = {
    LIBSQL_URL: sqld.url,
    LIBSQL_NAMESPACE: "default",
    SQLD_ADMIN_URL: `http://${admin}`,
    SQLD_ADMIN_KEY: adminKey,
  };
  return { ...sqld, settings };
}
