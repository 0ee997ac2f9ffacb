// OpenSSH's own programs, and git, under `covault run --broker`, against real servers.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { SSH_USER, sshKeygen, startSshd } from "../support/login-servers.ts";
import { approve, approveParked, askedBy } from "../support/taps.ts";
import { ok } from "../support/vault.ts";

const broker = sharedBroker();
const { vault } = broker;
const folder = mkdtempSync(join(tmpdir(), "covault-ssh-"));
const config = join(folder, "config");
const knownHosts = join(folder, "known_hosts");
const key = sshKeygen(join(folder, "key"));
let listed;
let other;

/** Starts a server that takes the entry's key, and that ssh knows by this name. */
async function addServer(name, options) {
  const server = await startSshd(options);
  server.authorize(key.publicKey);
  writeFileSync(knownHosts, `${server.knownHost}\n`, { flag: "a" });
  const lines = [`Host ${name}`, "HostName 127.0.0.1", `Port ${server.port}`, `UserKnownHostsFile ${knownHosts}`];
  writeFileSync(config, [...lines, "BatchMode yes", "IdentityFile none", "UpdateHostKeys no", ""].join("\n"), {
    flag: "a",
  });
  return server;
}

beforeAll(async () => {
  listed = await addServer("listed");
  other = await addServer("other");
});
afterAll(async () => {
  await Promise.all([listed.stop(), other.stop()]);
  rmSync(folder, { recursive: true });
});

let count = 0;
const addEntry = (settings, privateKey = key.privateKey) =>
  broker.addEntry(`Ssh${count++}`, privateKey, { auth: "ssh", host_keys: [`${listed.hostKey} web1`], ...settings });

const SSH = `ssh -F ${config}`;
function start({ name }, script, env) {
  const all = { SSH_AUTH_SOCK: "", GIT_SSH_COMMAND: SSH, GIT_ALLOW_PROTOCOL: "ssh:file", ...env };
  return broker.start(["--broker", name, "--", "sh", "-ec", script], { env: all });
}
const shell = (...args) => start(...args).done;

test("ssh, scp and git log in, and each login is on record", async () => {
  const entry = await addEntry({ users: [SSH_USER] });
  const remote = scratchFolder();
  const { status, stdout, stderr } = await shell(
    entry,
    `
    ${SSH} listed git init -q --bare ${remote}/repo.git
    echo hello > note && scp -F ${config} note listed:${remote}/
    git init -q -b main work && cd work && git commit -q --allow-empty -m First
    git push -q listed:${remote}/repo.git main
    git clone -q -b main listed:${remote}/repo.git ../again && git -C ../again log --format=%s
    ssh-add -L`,
  );
  expect([status, stderr]).toEqual([0, ""]);
  expect(stdout).toBe(`First\n${key.publicKey} covault: ${entry.name}\n`);
  expect(readFileSync(join(remote, "note"), "utf8")).toBe("hello\n");

  const fingerprint = execFileSync("ssh-keygen", ["-lf", "-"], { input: listed.hostKey, encoding: "utf8" }).split(
    " ",
  )[1];
  const records = ok(await vault.get(`/api/audit?action=entry.login&entry_id=${entry.id}`));
  expect(records.map(({ login }) => login)).toEqual(
    Array(4).fill({ auth: "ssh", user: SSH_USER, server: `web1 (${fingerprint})` }),
  );
});

test.each([
  ["another server that takes the key", {}, `${SSH} other true`, "does not list this server's key, SHA256:"],
  ["another user", { users: ["deploy"] }, `${SSH} listed true`, "logs in only as deploy"],
  ["a forwarded agent", {}, `${SSH} -A listed ${SSH} listed true`, "not used through a forwarded agent"],
  [
    "a file's signature",
    {},
    `echo '${key.publicKey}' > k.pub; echo x | ssh-keygen -Y sign -n git -f k.pub`,
    "signs only logins",
  ],
])("%s is refused, and stderr says why", async (_, settings, script, why) => {
  const { status, stderr } = await shell(await addEntry(settings), script);
  expect([status, stderr]).toEqual([255, expect.stringContaining(why)]);
});

test("a jump host works if both servers are listed, as does a client that does not name the host in its request", async () => {
  const entry = await addEntry({ host_keys: [listed.hostKey, other.hostKey] });
  const { stdout } = await shell(
    entry,
    `${SSH} -J listed other echo jumped; ${SSH} -o PubkeyAuthentication=unbound listed echo plain`,
  );
  expect(stdout).toBe("jumped\nplain\n");
});

test("the run's agent is used under IdentitiesOnly and IdentityAgent, with the options that the manual gives", async () => {
  const own = join(scratchFolder(), "config");
  writeFileSync(own, `IdentitiesOnly yes\nIdentityAgent none\nInclude ${config}\n`);
  const ssh = `ssh -F ${own} -o IdentityAgent=SSH_AUTH_SOCK -o IdentityFile=vault.pub`;
  const { stdout } = await shell(await addEntry(), `echo '${key.publicKey}' > vault.pub; ${ssh} listed echo in`);
  expect(stdout).toBe("in\n");
});

test("the user's own agent keeps working, forwarded too, and the vault is not asked", async () => {
  const SSH_AUTH_SOCK = join(scratchFolder(), "own.sock");
  await launch("ssh-agent", ["-D", "-a", SSH_AUTH_SOCK]).printed(/Agent pid/);
  const own = sshKeygen(join(scratchFolder(), "own"));
  other.authorize(own.publicKey);

  const entry = await addEntry();
  const script = `ssh-add -q ${own.path}; ${SSH} -A other ${SSH} other echo own; ${SSH} listed echo vault`;
  expect(await shell(entry, script, { SSH_AUTH_SOCK })).toMatchObject({ stdout: "own\nvault\n", stderr: "" });
  expect(ok(await vault.get(`/api/audit?action=entry.login&entry_id=${entry.id}`))).toHaveLength(1);
  expect((await shell(entry, `${SSH} listed echo vault`, { SSH_AUTH_SOCK: join(folder, "gone") })).stdout).toBe(
    "vault\n",
  );
});

test.each([
  { type: "rsa" },
  { type: "ecdsa", bits: 256 },
  { type: "ecdsa", bits: 384, certified: true },
  { type: "ecdsa", bits: 521 },
  { type: "ed25519", certified: true },
])("a server proves a key of %o", async (options) => {
  const name = `server${count++}`;
  const server = await addServer(name, options);
  onTestFinished(server.stop);
  const { stdout, stderr } = await shell(await addEntry({ host_keys: [server.hostKey] }), `${SSH} -v ${name} echo in`);
  expect([stdout, stderr.includes("Server host certificate")]).toEqual(["in\n", !!options.certified]);
});

test("a login waits for a tap, and allowing it for a while covers that server alone", async () => {
  const entry = await addEntry({ host_keys: [listed.hostKey, other.hostKey], ask: [{}] });
  const run = start(entry, `${SSH} listed echo 1; ${SSH} listed echo 2; ${SSH} other echo 3`);
  await approve(vault, await askedBy(run), { allow_rule_seconds: 300 });
  const second = await askedBy(run, 2);
  await run.printed(/^1\n2\n$/);
  await approve(vault, second);
  expect((await run.done).stdout).toBe("1\n2\n3\n");
});

/** Runs `covault entry ssh` as the owner, and taps. */
async function setUp(name, more = [], input) {
  const args = [
    "entry",
    "ssh",
    name,
    `127.0.0.1:${listed.port}`,
    "--known-hosts",
    knownHosts,
    "--scopes",
    "Agent",
    ...more,
  ];
  const run = cliFor(vault, vault.owner).start(args, { input });
  await approveParked(vault, await askedBy(run));
  return run.done;
}

test("`entry ssh` has the vault make a key, shows only its public half, and keeps it the second time", async () => {
  execFileSync("ssh-keygen", ["-H", "-f", knownHosts], { stdio: "ignore" });
  const { stdout } = await setUp("Made");
  expect(stdout).toMatch(/^ssh-ed25519 \S+\n$/);
  listed.authorize(stdout);
  expect((await setUp("Made", ["--users", SSH_USER])).stdout).toBe(stdout);
  expect((await shell({ name: "Made" }, `${SSH} listed echo in`)).stdout).toBe("in\n");

  const [{ id, broker: settings }] = ok(await vault.get("/api/entries?name=Made"));
  expect(settings.host_keys).toEqual([`${listed.hostKey} 127.0.0.1:${listed.port}`]);
  await setUp("Made", ["--ask-logins"]);
  await setUp("Made");
  expect(ok(await vault.get(`/api/entries/${id}`)).broker).toMatchObject({ users: [SSH_USER], ask: [{}] });
  await setUp("Made", ["--no-ask", "--users", ""]);
  expect(Object.keys(ok(await vault.get(`/api/entries/${id}`)).broker)).not.toEqual(expect.arrayContaining(["users"]));
  expect((await shell({ name: "Made" }, `${SSH} listed echo in`)).stdout).toBe("in\n");

  // The owner can still take the key out, and OpenSSH reads it.
  const { fields } = ok(await vault.signed("POST", `/api/entries/${id}/reveal`, {}));
  const file = join(scratchFolder(), "revealed");
  writeFileSync(file, fields.private_key.value, { mode: 0o600 });
  expect(execFileSync("ssh-keygen", ["-y", "-f", file], { encoding: "utf8" })).toBe(stdout);
});

test.each([
  ["RSA in OpenSSH's format", ["rsa"]],
  ["RSA in PEM", ["rsa", "-m", "PEM"]],
  ["Ed25519 under a passphrase", ["ed25519", "-N", "open sesame"]],
])("`entry ssh` takes a key of %s", async (name, kind) => {
  const own = sshKeygen(join(scratchFolder(), "own"), ...kind);
  listed.authorize(own.publicKey);
  expect((await setUp(name, ["--key-file", own.path], "open sesame\n")).stdout).toBe(`${own.publicKey}\n`);
  const script = `for kind in 256 512; do ${SSH} -o PubkeyAcceptedAlgorithms=ssh-ed25519,rsa-sha2-$kind listed echo in; done`;
  expect((await shell({ name }, script)).stdout).toBe("in\nin\n");
});

test("`entry ssh` refuses an unknown host, a revoked key and an unfit key, before any tap", async () => {
  const cli = cliFor(vault, vault.owner);
  const host = `127.0.0.1:${listed.port}`;
  const errorOf = async (name, file, ...more) =>
    (await cli(["entry", "ssh", "Bad", name, "--known-hosts", file, ...more])).stderr;
  const revoked = join(scratchFolder(), "known");
  writeFileSync(revoked, `${listed.knownHost}\n@revoked * ${listed.hostKey}\n`);
  expect(await errorOf("127.0.0.1:1", knownHosts)).toContain("has no key for 127.0.0.1:1");
  expect(await errorOf(host, revoked)).toContain("has no key");
  expect(await errorOf(host, knownHosts, "--key-file", `${key.path}.pub`)).toContain("is not a private SSH key");
  const ecdsa = sshKeygen(join(scratchFolder(), "ecdsa"), "ecdsa");
  expect(await errorOf(host, knownHosts, "--key-file", ecdsa.path)).toContain("must be an Ed25519 or RSA private key");
});
