// The commands of someone who looks after several customers' vaults.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { cliFor } from "../support/cli.ts";
import { scratchFolder } from "../support/commands.ts";
import { freshVault, ok } from "../support/vault.ts";

/** A vault in which the technician Dana has read the router's password. */
async function customer(name, agentsBefore = []) {
  const vault = await freshVault();
  for (const other of agentsBefore) await vault.addAgent(other);
  const dana = await vault.addAgent("Dana", { all_access: true });
  const { id } = await vault.addEntry("Router", { password: `${name}-pässword`, totp: "JBSWY3DPEHPK3PXP" });
  ok(await vault.get(`/api/entries/${id}`, dana));
  return Object.assign(vault, { dana });
}

/** `profiles` maps each name to a vault and an agent. The first is current. */
function cliWith(profiles) {
  const covault = cliFor();
  const saved = Object.entries(profiles).map(([name, [{ url }, { token }]]) => [name, { url, token }]);
  const file = join(covault.home, ".config", "covault", "profiles.json");
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, JSON.stringify({ current: saved[0][0], profiles: Object.fromEntries(saved) }));
  return covault;
}

async function parkedIn({ printed }, profile) {
  const [, id] = await printed(new RegExp(`${profile}: Waiting.*#/requests/(\\d+)\\n`), "stderr");
  return id;
}

async function approve(vault, id) {
  const session = await vault.signIn();
  const headers = await vault.tap(session, ok(await vault.get(`/api/requests/${id}`, session)));
  ok(await vault.call("POST", `/api/requests/${id}/approve`, { token: session.token, headers }));
}

test("a search covers every profile, and names the one that failed", async () => {
  const [acme, birch] = [await customer("acme"), await customer("birch")];
  const covault = cliWith({ birch: [birch, birch.dana], acme: [acme, acme.dana] });
  expect(await covault(["list", "--all-profiles"])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^PROFILE +ID.*\nacme +1 +Router.*\nbirch +1 +Router/),
    stderr: "",
  });
  expect((await covault(["list", "--all-profiles", "--profile", "acme"])).status).toBe(2);

  ok(await acme.signed("PUT", `/api/agents/${acme.dana.id}`, { locked: true }));
  const { status, stdout, stderr } = await covault(["search", "router", "--all-profiles", "--json"]);
  expect(JSON.parse(stdout)).toMatchObject([{ profile: "birch", name: "Router" }]);
  expect(stderr).toMatch(/acme: This agent is locked.*leaves out: acme\./s);
  expect(status).toBe(4);
});

test("a value names its vault, and --copy hands it over on stdin alone", async () => {
  const acme = await customer("acme");
  const covault = cliWith({ acme: [acme, acme.dana], other: [acme, acme.owner] });
  const from = `covault: From acme, at ${acme.url}\n`;
  expect(await covault(["get", "Router", "password"])).toMatchObject({ stdout: "acme-pässword\n", stderr: from });
  const code = await covault(["totp", "Router"]);
  expect(code.stdout).toMatch(/^\d{6}\n$/);
  expect(code.stderr.replace(from, "")).toMatch(/^covault: \d+ s left\.\n$/);

  // The PATH has only this folder, so that no real clipboard is touched.
  const bin = scratchFolder();
  writeFileSync(join(bin, "node"), `#!/bin/sh\nexec "${process.execPath}" "$@"\n`, { mode: 0o755 });
  const copy = () => covault(["get", "Router", "password", "--copy"], { env: { PATH: bin, DISPLAY: ":0" } });
  const install = (script) => writeFileSync(join(bin, "xclip"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  expect(await copy()).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("no clipboard") });
  install("exit 1");
  expect(await copy()).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("nothing was copied") });
  install(`{ echo "$@"; /bin/cat; } > "${bin}/got"`);
  expect(await copy()).toMatchObject({ status: 0, stdout: "", stderr: `${from}covault: Copied to the clipboard.\n` });
  expect(readFileSync(join(bin, "got"), "utf8")).toBe("-selection clipboard\nacme-pässword");
});

test("offboarding takes its taps in any order, withdraws them all if interrupted, and can be run again", async () => {
  const [acme, birch, cedar] = [await customer("acme"), await customer("birch", ["CI"]), await freshVault()];
  const covault = cliWith({
    "a-project": [acme, await acme.addAgent("Project")],
    acme: [acme, acme.owner],
    "acme-again": [acme, acme.owner],
    birch: [birch, birch.owner],
    cedar: [cedar, cedar.owner],
  });
  const offboard = () => covault.start(["agent", "offboard", "dana"]);

  const interrupted = offboard();
  await Promise.all([parkedIn(interrupted, "acme"), parkedIn(interrupted, "birch")]);
  interrupted.child.kill("SIGINT");
  await interrupted.done;
  for (const vault of [acme, birch]) expect(ok(await vault.get("/api/requests?status=pending"))).toEqual([]);

  const halfway = offboard();
  await approve(birch, await parkedIn(halfway, "birch"));
  ok(await acme.call("POST", `/api/requests/${await parkedIn(halfway, "acme")}/deny`, { ...acme.owner, body: {} }));
  const half = await halfway.done;
  expect(half.status).toBe(4);
  expect(half.stderr).toContain("cedar: no agent has that name.");
  expect(half.stderr).toMatch(/leaves out: acme\.\n.*may still have access/);
  expect((await birch.get("/api/whoami", birch.dana)).status).toBe(401);

  const again = offboard();
  await approve(acme, await parkedIn(again, "acme"));
  expect(await again.done).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^PROFILE.*\nacme .*ROTATE password\nbirch .*ROTATE password\n$/),
    stderr: expect.stringContaining("birch: already deleted."),
  });

  expect((await covault(["agent", "offboard", String(acme.dana.id)])).status).toBe(5);
  await cedar.addAgent("Dana");
  await cedar.addAgent("DANA");
  const exposure = await covault(["agent", "exposure", "Dana", "--all-profiles", "--json"]);
  expect(JSON.parse(exposure.stdout).map(({ profile }) => profile)).toEqual(["acme", "birch"]);
  expect(exposure).toMatchObject({ status: 6, stderr: expect.stringContaining("cedar: More than one agent") });
});
