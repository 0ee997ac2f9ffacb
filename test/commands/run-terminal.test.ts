import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { spawn } from "@lydell/node-pty";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { writerTo } from "../../src/cli/run/stdio.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { groupIsAlive } from "../support/commands.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const SECRET = "maple-otter-5521";
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Runner");
  await vault.addEntry("App", { password: SECRET }, agent.scope);
});

/** Runs a bash script on a terminal of 100 columns and 30 rows. In it, `run` is `covault run --`. */
function inTerminal(script, files = {}) {
  const { home, env } = cliFor(vault, agent);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(home, name), text);
  // The script waits at its end, so that the terminal is still open when the last output is read.
  const whole = `run() { "${CLI}" run -- "$@"; }\n${script}\necho "ended $?"; read`;
  const pty = spawn("bash", ["-c", whole], {
    cols: 100,
    rows: 30,
    cwd: home,
    env: { ...env, PATH: process.env.PATH, TERM: "xterm", S: "cvt://App/password", "a.b": "kept" },
  });
  onTestFinished(() => groupIsAlive(pty.pid) && process.kill(-pty.pid, "SIGKILL"));

  let screen = "";
  pty.onData((text) => {
    screen += text;
  });
  async function shows(text) {
    await expect.poll(() => screen).toContain(text);
    return screen;
  }
  const exited = new Promise((resolve) => pty.onExit(resolve));
  return { pty, shows, exited, read: (name) => readFileSync(join(home, name), "utf8") };
}

test("the command has a terminal, with its keys and its size, and its output is masked", async () => {
  const job = `test -t 0 -a -t 1 -a -t 2 && stty size; read answer; echo "$answer $S" > /dev/tty
    trap 'stty size; exit 3' WINCH; echo waiting; while :; do sleep 0.05; done`;
  const { pty, shows } = inTerminal("run sh job", { job });
  await shows("30 100\r\n");
  pty.write("typed\r");
  await shows("waiting");
  pty.resize(90, 20);
  expect(await shows("ended 3\r\n")).toBe("30 100\r\ntyped\r\ntyped [masked]\r\nwaiting\r\n20 90\r\nended 3\r\n");
});

test("Backspace erases a whole character, and output keeps its bytes", async () => {
  const { pty, shows } = inTerminal("run sh job", { job: "echo prêt; head -n 1 | od -An -tx1" });
  await shows("prêt\r\n");
  pty.write("é\x7fx\r");
  expect(await shows("ended 0")).toMatch(/\n +78 +0a\s+ended/);
});

test("the terminal is put back, whether the command exits, is killed or cannot start", async () => {
  const { shows } = inTerminal(`mode=$(stty -g)
    for job in 'stty raw -echo' 'kill -KILL $$' 'kill -TERM $PPID; exec sleep 600'; do run sh -c "$job"; echo $?; done
    run no-such-program; echo $?; test "$mode" = "$(stty -g)"`);
  expect(await shows("ended 0")).toMatch(/^0\r\n137\r\n143\r\n.*command not found.\r\n127\r\nended/);
});

test("the end of a long output is not lost", async () => {
  const { shows } = inTerminal("run seq 50000");
  const lines = Array.from({ length: 50_000 }, (_, i) => `${i + 1}\r\n`);
  expect(await shows("ended 0\r\n")).toBe(`${lines.join("")}ended 0\r\n`);
});

test("a long paste arrives whole while the command is busy printing", async () => {
  const job = "stty raw -echo; echo ready; head -c 1 >/dev/null; seq 100000; head -c 99999 | wc -c";
  const { pty, shows } = inTerminal("run sh job", { job });
  await shows("ready");
  writerTo(pty.fd).write("x".repeat(100_000));
  await shows("100000\n99999\nended 0");
});

test("what is redirected goes where it was sent, masked", async () => {
  const { shows, read } = inTerminal(`run sh -c 'test -t 1 && echo "terminal"; echo "$S" >&2' 2>errors
    run printenv a.b 2>/dev/null; echo piped | run cat; run printenv S >output`);
  expect(await shows("ended 0")).toMatch(/^terminal\r\nkept\r\npiped\r\ncovault: A secret was masked.*\r\nended/);
  expect(read("errors")).toMatch(/^\[masked\]\ncovault: A secret was masked/);
  expect(read("output")).toBe("[masked]\n");
});

test("with nothing to mask, the command gets the terminal itself", async () => {
  const { shows } = inTerminal(`tty; S= run sh -c 'tty <&1'`);
  const [ours, its] = (await shows("ended 0")).split("\r\n");
  expect(its).toBe(ours);
});

test("a background job leaves the terminal alone, and is still masked", async () => {
  const { shows } = inTerminal("set -m; run printenv S & wait $!");
  expect(await shows("ended 0")).toContain("[masked]");
});

test("without the optional package, the output goes through pipes", async () => {
  const hide = `const Module = require("node:module"); const load = Module._load;
    Module._load = (name, ...rest) => load(name.replace("@lydell/node-pty", "not-installed"), ...rest);`;
  const script = `NODE_OPTIONS="-r ./hide.cjs" run sh -c 'test -t 1 || echo "pipe $S"'`;
  await inTerminal(script, { "hide.cjs": hide }).shows("pipe [masked]\r\nended 0");
});

test("Ctrl-C stops the calling script, unless the command handles it", async () => {
  const { pty, shows, exited } = inTerminal(`run sh -c 'trap "exit 5" INT; echo first; while :; do sleep 0.05; done'
    echo "status $?"; run sh -c 'echo second; exec sleep 600'; exit 0`);
  await shows("first");
  pty.write("\x03");
  expect(await shows("second")).toContain("status 5");
  pty.write("\x03");
  expect(await exited).toMatchObject({ signal: 2 });
});
