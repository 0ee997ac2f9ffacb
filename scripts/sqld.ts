import { spawn } from "node:child_process";
import { randomInt, randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../src/node/server.ts";

const BINARY = `node_modules/@sqld/${process.platform}-${process.arch}/sqld`;
const START_TIMEOUT_MS = 20_000;
const STOP_TIMEOUT_MS = 3000;
const POLL_MS = 20;

export interface Sqld {
  url: string;
  pid: number | undefined;
  stop(): Promise<void>;
}

/** Below the range from which systems number outgoing connections, one of which could take the port before it is used. */
const [LOWEST_PORT, PORTS] = [15_000, 17_000];
const PORT_TRIES = 20;

/** Fails with advice if the port is taken. Gives a free one for 0. */
export async function freePort(port = 0, host = "127.0.0.1"): Promise<number> {
  for (let tries = 1; ; tries++) {
    const server = createServer();
    try {
      const found = await listen(server, { port: port || LOWEST_PORT + randomInt(PORTS), host });
      await once(server.close(), "close");
      return found;
    } catch (error) {
      if (port !== 0 || tries === PORT_TRIES) throw error;
    }
  }
}

/** Starts the real libSQL server on loopback. */
export async function startSqld(
  folder: string,
  options: { port?: number; args?: string[]; env?: Record<string, string> } = {},
): Promise<Sqld> {
  if (!existsSync(BINARY)) throw new Error("sqld is not available on this platform. Set LIBSQL_URL, or use npm start.");
  const address = `127.0.0.1:${options.port ?? (await freePort())}`;
  // With more connections than this, concurrent writers get SQLITE_BUSY and can hang sqld for good.
  const args = [
    "--db-path",
    folder,
    "--http-listen-addr",
    address,
    "--max-concurrent-connections",
    "2",
    "--no-welcome",
  ];
  const child = spawn(resolve(BINARY), [...args, ...(options.args ?? [])], {
    env: { RUST_LOG: "off", ...options.env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  let complaints = "";
  child.stderr.on("data", (text) => {
    complaints = (complaints + text).slice(-2000);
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
  for (const deadline = Date.now() + START_TIMEOUT_MS; Date.now() < deadline && child.exitCode === null; ) {
    if ((await fetch(`${url}/health`).catch(() => undefined))?.ok) return { url, pid: child.pid, stop };
    await sleep(POLL_MS);
  }
  await stop();
  throw new Error(`sqld did not start. ${complaints}`);
}

/** A sqld for the hosted layer, and the settings that lead to it. The control database is its default namespace. */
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
