// Finds where a local server keeps its files, by asking the system about the process that listens on its port.

import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { dirname, isAbsolute } from "node:path";
import { inheritableEnvironment } from "../framework/own-secrets.ts";

const LISTENING = "0A";

/**
 * Returns the working folder of that process, and the folders of the files that it has open. The system hides these
 * for another account's process. Returns undefined if there is no way to ask.
 */
export function foldersOfListener(port: number): string[] | undefined {
  const paths = process.platform === "linux" ? pathsFromProc(port) : pathsFromLsof(port);
  return paths?.filter((path) => isAbsolute(path)).flatMap((path) => [path, dirname(path)]);
}

function pathsFromProc(port: number): string[] {
  const sockets = listeningSockets(port);
  if (sockets.length === 0) return [];

  const pids = orElse([], () => readdirSync("/proc")).filter((name) => /^\d+$/.test(name));
  return pids.flatMap((pid) => {
    const targetOf = (link: string): string => orElse("", () => readlinkSync(`/proc/${pid}/${link}`));
    const open = orElse([], () => readdirSync(`/proc/${pid}/fd`)).map((fd) => targetOf(`fd/${fd}`));
    return open.some((target) => sockets.includes(target)) ? [targetOf("cwd"), ...open] : [];
  });
}

/** Names each as /proc/PID/fd does. */
function listeningSockets(port: number): string[] {
  const rows = ["tcp", "tcp6"].flatMap((table) =>
    orElse("", () => readFileSync(`/proc/net/${table}`, "utf8")).split("\n"),
  );
  return rows.flatMap((row) => {
    const [, address = "", , state, , , , , , inode] = row.trim().split(/\s+/);
    const rowPort = Number.parseInt(address.slice(-4), 16);
    return state === LISTENING && rowPort === port ? [`socket:[${inode}]`] : [];
  });
}

function pathsFromLsof(port: number): string[] | undefined {
  const lsof = (...args: string[]) =>
    spawnSync("lsof", ["-nP", ...args], { encoding: "utf8", env: inheritableEnvironment() });
  const listeners = lsof("-t", `-iTCP:${port}`, "-sTCP:LISTEN");
  if (listeners.error) return undefined;

  const pids = listeners.stdout.match(/\d+/g);
  if (!pids) return [];
  // With -Fn, each file's name is on a line that starts with n.
  return lsof("-Fn", "-p", pids.join()).stdout.match(/(?<=^n).+/gm) ?? [];
}

/** A process may end at any moment, or belong to someone else. */
function orElse<Value>(fallback: Value, read: () => Value): Value {
  try {
    return read();
  } catch {
    return fallback;
  }
}
