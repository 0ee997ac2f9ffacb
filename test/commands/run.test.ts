import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const SECRET = "maple-otter-5521";
const env = { S: "cvt://App/password", DEBUG: "cvt://App/debug", PEM: "cvt://App/pem" };
const NOTE =
  "covault: A secret was masked in output that went to a file or a pipe. To keep the output exact, use --no-mask.\n";
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Runner");
  await vault.addEntry("App", { password: SECRET, debug: "1", pem: "line-one-of-key\nline-two-of-key" }, agent.scope);
  const steering = { PATH: "/evil", home: "/evil", "node-options": "--evil", LD_PRELOAD: "/evil.so" };
  await vault.addEntry("Db", { "db-pass": "x1", key: { use_only: true, value: "kept" }, ...steering }, agent.scope);
  await vault.addEntry("Clash", { "db-pass": "a", db_pass: "b" }, agent.scope);
});

const shell = (script, options, flags = []) =>
  cliFor(vault, agent).start(["run", ...flags, "--", "sh", "-c", script], { env, ...options });

/** Options for `launch` that give `run` something to mask. */
const masking = () => ({ env: { ...cliFor(vault, agent).env, ...env } });

test("the environment and the file resolve in one request, and the token stays behind", async () => {
  const covault = cliFor(vault, agent);
  writeFileSync(join(covault.home, ".env"), "FROM_FILE=cvt://Db/db-pass\nPLAIN='a b'\n");
  let result;
  const trips = await vault.tripsOf(async () => {
    result = await covault(["run", "--env-file", ".env", "--no-mask", "--", "env"], { env });
  });
  expect(trips).toBe(2);
  expect(result.stdout.split("\n")).toEqual(expect.arrayContaining([`S=${SECRET}`, "FROM_FILE=x1", "PLAIN=a b"]));
  expect(result.stdout).not.toContain(agent.token);
});

test("Covault's own keys stay behind, with a note, unless they are given as a reference or in a file", async () => {
  const covault = cliFor(vault, agent);
  const keys = ["ROOT_KEY", "NEW_ROOT_KEY", "PREVIOUS_ROOT_KEY", "SETUP_CODE", "OPERATOR_KEY", "HOSTED_KEY"];
  const own = Object.fromEntries([...keys, "ID_TOKEN"].map((name) => [`COVAULT_${name}`, "inherited-key"]));
  const plain = await covault(["run", "--", "env"], { env: own });
  expect(plain.stdout + plain.stderr).not.toContain("inherited-key");
  for (const name of keys) expect(plain.stderr).toContain(`COVAULT_${name} was left out`);

  writeFileSync(join(covault.home, "keys.env"), "COVAULT_SETUP_CODE=from-file\n");
  const flags = ["--env-file", "keys.env", "--no-mask", "--keep-identity"];
  const meant = await covault(["run", ...flags, "--", "env"], { env: { ...own, COVAULT_ROOT_KEY: env.S } });
  expect(meant.stdout.split("\n")).toEqual(
    expect.arrayContaining([
      `COVAULT_ROOT_KEY=${SECRET}`,
      "COVAULT_SETUP_CODE=from-file",
      "COVAULT_ID_TOKEN=inherited-key",
    ]),
  );
});

test("if a reference fails, the command does not start", async () => {
  const covault = cliFor(vault, agent);
  for (const [BAD, status] of [
    ["cvt://App/missing", 5],
    ["cvt://Db/key", 4],
    ["cvt://App", 2],
  ]) {
    expect((await covault(["run", "--", "touch", "started"], { env: { ...env, BAD } })).status).toBe(status);
  }
  expect((await covault(["run", "--env-file", "missing", "--", "touch", "started"])).stderr).toContain(
    "missing does not exist",
  );
  expect(existsSync(join(covault.home, "started"))).toBe(false);
});

test("secrets are masked on both streams, across a pause, encoded, and line by line", async () => {
  const { stdout, stderr } = await shell(`
    echo "$S" > /dev/stderr; printf maple-ot; sleep 0.5; echo ter-5521
    printf %s "$S" | base64; echo "$PEM" | tail -1; echo "DEBUG=$DEBUG"; printf maple`).done;
  expect([stdout, stderr]).toEqual(["[masked]\n[masked]\n[masked]\nDEBUG=1\nmaple", `[masked]\n${NOTE}`]);
});

test("binary output passes unchanged, and a prompt appears before its answer", async () => {
  const input = randomBytes(3_000_000);
  expect((await shell("cat", { input }).done).bytes.equals(input)).toBe(true);
  const asking = shell('printf "Confirm"; read answer; echo " $answer"', { input: null });
  await asking.printed(/^Confirm$/);
  asking.child.stdin.end("yes\n");
  expect((await asking.done).stdout).toBe("Confirm yes\n");
});

test("the exit status is the command's", async () => {
  const covault = cliFor(vault, agent);
  const results = [
    shell("exit 42").done,
    shell("kill -TERM $$").done,
    covault(["run", "--", "no-such-program"]),
    covault(["run", covault.home]),
  ];
  expect((await Promise.all(results)).map(({ status }) => status)).toEqual([42, 143, 127, 126]);
});

test("SIGTERM reaches the child, and the wrapper waits for it but not for its orphans", async () => {
  const { child, printed, done } = shell("trap 'sleep 0.3; echo cleaned; exit 7' TERM; echo ready; sleep 600 & wait");
  await printed(/ready/);
  child.kill("SIGTERM");
  expect(await done).toMatchObject({ status: 7, stdout: "ready\ncleaned\n" });
});

test("an interrupt arrives once, whether it was sent to the group or to the wrapper", async () => {
  const counter = `let n = 0; setInterval(() => {}, 1000); setTimeout(() => console.log("ready"), 100);
    process.on("SIGINT", () => { const mine = ++n; setTimeout(() => console.log("got", mine), 300); });`;
  const { child, printed, done } = cliFor(vault, agent).start(["run", "--", process.execPath, "-e", counter], { env });
  await printed(/ready/);
  for (const [i, target] of [-child.pid, child.pid, -child.pid].entries()) {
    process.kill(target, "SIGINT");
    await printed(new RegExp(`got ${i + 1}`));
  }
  await new Promise((resolve) => setTimeout(resolve, 400));
  child.kill("SIGTERM");
  expect(await done).toMatchObject({ status: 143, stdout: "ready\ngot 1\ngot 2\ngot 3\n" });
});

test("a reader that leaves ends the command", async () => {
  const pipeline = launch("sh", ["-c", `"${CLI}" run -- yes | head -1`], {
    env: { ...cliFor(vault, agent).env, ...env },
  });
  expect(await pipeline.done).toMatchObject({ stdout: "y\n", stderr: "" });
});

test("--entry adds fields, names those that it skips, and reports a collision", async () => {
  const { stdout, stderr } = await shell('echo "$DB_PASS|$KEY|$NODE_OPTIONS|$LD_PRELOAD"; env | grep evil', {}, [
    "--entry",
    "Db",
  ]).done;
  expect(stdout).toBe("x1|||\n");
  expect([...stderr.matchAll(/Skipped field "(.+?)"/g)].map(([, name]) => name)).toEqual([
    "key",
    "PATH",
    "home",
    "node-options",
    "LD_PRELOAD",
  ]);
  const clash = await shell("echo started", {}, ["--entry", "Clash"]).done;
  expect(clash).toMatchObject({
    status: 6,
    stdout: "",
    stderr: expect.stringMatching(/"db-pass".*"db_pass".*DB_PASS/),
  });
});

test("late output is kept, and streams that end in one place stay in order", async () => {
  expect((await shell("(sleep 0.6; echo late) & echo first").done).stdout).toBe("first\nlate\n");
  const merged = launch("sh", ["-c", `"${CLI}" run -- sh -c 'echo 1; echo 2 >&2; echo 3; echo 4 >&2' 2>&1`], masking());
  expect((await merged.done).stdout).toBe("1\n2\n3\n4\n");
});

test("runs at the same time each get their own output", async () => {
  const runs = Array.from(
    { length: 12 },
    (_, i) => shell(`echo ${i} "$S" > /dev/stdout; echo ${i} > /dev/stderr`).done,
  );
  expect(await Promise.all(runs)).toMatchObject(
    runs.map((_, i) => ({ stdout: `${i} [masked]\n`, stderr: `${i}\n${NOTE}` })),
  );
});

test("output is still masked where no pipe can be made", async () => {
  const nowhere = { ...env, TMPDIR: join(scratchFolder(), "missing") };
  const result = await shell('echo "$S"; echo "$S" >&2', { env: nowhere }).done;
  expect(result).toMatchObject({ status: 0, stdout: "[masked]\n", stderr: `[masked]\n${NOTE}` });
});

test("with --no-mask, a command that outruns its reader waits for it", async () => {
  const flood = "sleep 0.3; head -c 1000000 /dev/zero >&2";
  const pipeline = `"${CLI}" run --no-mask -- sh -c '${flood}' 2>&1 | (sleep 1.5; wc -c)`;
  const { stdout } = await launch("sh", ["-c", pipeline], { env: { ...cliFor(vault, agent).env, ...env } }).done;
  expect(Number(stdout)).toBe(1_000_000);
});

test("a command can still wait for input when stdin and stdout are one socket", async () => {
  const session = launch("sh", ["-c", `"${CLI}" run -- sh -c 'echo ready; sleep 0.3; head -n 1' <&1`], masking());
  await session.printed(/ready/);
  await new Promise((resolve) => setTimeout(resolve, 600));
  session.child.stdout.write("typed\n");
  expect(await session.done).toMatchObject({ status: 0, stdout: "ready\ntyped\n" });
});

test("it adds no warning of its own where Node is set to give them all", async () => {
  const strict = { ...env, NODE_OPTIONS: "--pending-deprecation --throw-deprecation" };
  expect(await shell('echo "$S"', { env: strict }).done).toMatchObject({
    status: 0,
    stdout: "[masked]\n",
    stderr: NOTE,
  });
});

test("a job that shares its pipe can still outrun the reader", async () => {
  const wrapped = `"${CLI}" run -- sh -c 'echo; echo >&2; touch started; sleep 1'`;
  const neighbour = "until [ -e started ]; do sleep 0.1; done; sleep 0.3; seq 200000";
  const reader = "until [ -e started ]; do sleep 0.1; done; sleep 1; wc -l";
  const pipeline = `{ ${wrapped} & ${neighbour}; wait; } 2>&1 | { ${reader}; }`;
  const covault = cliFor(vault, agent);
  const { stdout } = await launch("sh", ["-c", pipeline], { cwd: covault.home, env: { ...covault.env, ...env } }).done;
  expect(Number(stdout)).toBe(200_002);
});

test("output is whole through a pipe that another process has made non-blocking", async () => {
  const meddler = `"${process.execPath}" -e 'process.stdout; process.kill(process.pid, "SIGKILL")'`;
  const pipeline = `{ ${meddler}; "${CLI}" run -- seq 200000; } | { sleep 1.5; wc -l; }`;
  expect(Number((await launch("sh", ["-c", pipeline], masking()).done).stdout)).toBe(200_000);
});

test("SIGTERM reaches the command while nobody reads its output", async () => {
  const run = shell("trap 'echo stopped >&2; exit 9' TERM; seq 1000000 & sleep 0.5; echo full >&2; wait");
  run.child.stdout.pause();
  await run.printed(/full/, "stderr");
  run.child.kill("SIGTERM");
  await run.printed(/stopped/, "stderr");
  run.child.stdout.resume();
  expect((await run.done).status).toBe(9);
});
