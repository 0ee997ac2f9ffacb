// Output arrives whole and in order, or the command says that it could not be written.
import { constants, existsSync, readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Runner");
  await vault.addEntry("App", { password: "maple-otter-5521" }, agent.scope);
});

/** `run` copies the command's output only if it has something to mask. */
function shell(script) {
  const home = scratchFolder();
  const masking = { COVAULT_URL: vault.url, COVAULT_TOKEN: agent.token, S: "cvt://App/password" };
  const env = { CLI, HOME: home, XDG_CONFIG_HOME: "", ...(script.includes("covault run") && masking) };
  return launch("sh", ["-c", `covault() { "$CLI" "$@"; }; ${script}`], { cwd: home, env }).done;
}

test.runIf(existsSync("/dev/full")).each([
  ["covault run -- echo lost > /dev/full", "ENOSPC"],
  ["covault --help > /dev/full", "ENOSPC"],
  ["ulimit -f 1; covault run -- head -c 3000 /dev/zero > out", "EFBIG"],
  ["seq 1000 | (ulimit -f 1; covault inject > out)", "EFBIG"],
  ["seq 1000 | (ulimit -f 1; covault inject -o out)", "EFBIG"],
])("`%s` fails, and says why", async (script, code) => {
  expect(await shell(script)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`could not be written (${code})`),
  });
});

test.runIf(existsSync("/dev/full")).each([
  ["covault run -- sh -c 'echo lost; exit 5' > /dev/full", 5],
  ["covault run -- no-such-program", 127],
  ["covault list", 3],
])("`%s` exits with %i, though stderr cannot be written", async (script, status) => {
  expect((await shell(`${script} 2> /dev/full`)).status).toBe(status);
});

test.each([
  ["-- /bin/echo last > log 2>&1; cat log"],
  ["--no-mask -- /bin/echo last > log 2>&1; cat log"],
  ["--no-mask -- /bin/echo last 2>&1"],
])("run's own warnings come before the command's output, with `%s`", async (rest) => {
  const twice = 'for i in $(seq 200); do echo "A$i=1"; echo "A$i=2"; done > .env';
  const lines = (await shell(`${twice}; covault run --env-file .env ${rest}`)).stdout.trimEnd().split("\n");
  expect(lines).toEqual([...Array(200).fill(expect.stringMatching(/^covault: .* more than once/)), "last"]);
});

const PING = `${JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" })}\n`;

test.runIf(process.platform === "linux").each([
  ["run -- sh -c 'echo $S; cat'", (stdin) => stdin.write("\n")],
  ["mcp", (stdin) => stdin.write(PING)],
  ["serve --port 0", () => {}],
  ["inject", (stdin) => stdin.end("x".repeat(5_000_000))],
])("`%s` leaves stdout and stderr blocking, for the jobs that share them", async (words, feed) => {
  const env = { CLI, COVAULT_URL: vault.url, COVAULT_TOKEN: agent.token, S: "cvt://App/password" };
  const { child, printed } = launch("sh", ["-c", `exec "$CLI" ${words}`], { cwd: scratchFolder(), env, input: null });
  // With nobody reading past its first output, even `inject` is still running when we look.
  child.stdout.once("data", () => child.stdout.pause());
  feed(child.stdin);
  await printed(/./);
  for (const fd of [1, 2]) {
    const [, flags] = /flags:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/fdinfo/${fd}`, "utf8"));
    expect(Number.parseInt(flags, 8) & constants.O_NONBLOCK).toBe(0);
  }
});

test("a command's result is whole through a pipe that another process has made non-blocking", async () => {
  const meddler = `"${process.execPath}" -e 'process.stdout; process.kill(process.pid, "SIGKILL")'`;
  const { stdout } = await shell(`{ ${meddler}; seq 200000 | covault inject; } | { sleep 1.5; wc -l; }`);
  expect(Number(stdout)).toBe(200_000);
});
