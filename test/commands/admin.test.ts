// The CLI parks each change. Here a software key stands in for the console, which test/browser covers.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { csvCell } from "../../src/client/audit-export.ts";
import { Verifier } from "../../src/proof/verify.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { cliFor } from "../support/cli.ts";
import { scratchFolder } from "../support/commands.ts";
import { mockServer } from "../support/mock-server.ts";
import { approveParked } from "../support/taps.ts";
import { freshVault, ok, sha256Hex } from "../support/vault.ts";

/** Runs a command, as the owner unless told otherwise, and approves the change that it parks. */
async function tapped(vault, args, options, caller = vault.owner) {
  const { printed, done } = cliFor(vault, caller).start(args, options);
  const [, id] = await printed(/#\/requests\/(\d+)/, "stderr");
  await approveParked(vault, id);
  return done;
}

test.each([
  ["entry broker A --field key --base-url https://10.0.0.1", "broker.base_url"],
  ["webhook create https://10.0.0.1/hook", "url"],
])("`%s` is refused without waiting for a tap", async (line, key) => {
  const vault = await freshVault();
  await vault.addEntry("A", { key: "kept-inside" });
  const { printed, done } = cliFor(vault, vault.owner).start(line.split(" "));
  const [firstLine] = await printed(/.+\n/, "stderr");
  expect(firstLine).toContain(`${key}: `);
  expect((await done).status).toBe(2);
  expect(ok(await vault.get("/api/requests"))).toEqual([]);
});

/** Throws at the first record that does not verify. */
async function verifyRecords(records) {
  const verifier = new Verifier();
  for (const record of records) await verifier.add(record);
}

async function verifyLogOf(vault) {
  await verifyRecords(ok(await vault.get("/api/changes")));
}

test("an agent is created, given a brokered entry, and deleted with a list of what to rotate", async () => {
  const vault = await freshVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
  const upstream = await mockServer(({ headers }, response) => response.end(`got ${headers.authorization}`));
  const agent = { token: (await tapped(vault, ["agent", "create", "=Worker", "--max-per-hour", "9"])).stdout.trim() };
  await tapped(vault, ["entry", "set", "Service", "key", "--use-only", "--scopes", "=worker"], {
    input: "kept-inside\n",
  });
  await tapped(vault, ["entry", "set", "Service", "account"], { input: "seen-value" });
  await tapped(vault, ["entry", "broker", "Service", "--field", "key", "--base-url", upstream.url]);
  const covault = cliFor(vault, agent);
  expect([
    (await covault(["call", "Service", "/x"])).stdout,
    (await covault(["get", "Service", "account"])).stdout,
  ]).toEqual(["got Bearer [masked]", "seen-value\n"]);
  expect(upstream.seen[0].headers.authorization).toBe("Bearer kept-inside");
  expect((await covault(["agent", "create", "Accomplice"])).status).toBe(4);

  expect(await tapped(vault, ["agent", "delete", "1"])).toMatchObject({
    status: 6,
    stderr: expect.stringContaining("cannot delete itself"),
  });
  expect((await tapped(vault, ["agent", "delete", "=Worker"])).stdout).toMatch(/Service +\S+ +ROTATE account/);
  await verifyLogOf(vault);
});

test("entry broker works for an admin who does not reach the entry, and says that the field is unchanged", async () => {
  const vault = await freshVault();
  const admin = await vault.addAgent("Limited", { admin: true });
  await vault.addEntry("Model", { key: "made-up" });
  const result = await tapped(vault, "entry broker 1 --field key --preset openai".split(" "), undefined, admin);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringContaining("the field keeps its kind") });
  expect(ok(await vault.get("/api/entries/1")).broker.preset).toBe("openai");
});

test("entry broker stores a preset under its options, makes the field use-only, and audit list shows a call", async () => {
  const vault = await freshVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
  const upstream = await mockServer((_, response) => response.end());
  const agent = await vault.addAgent("Worker");
  const card = { tier: "L3", ciphertext: "opaque" };
  await vault.addEntry("Hub", { user: "bot", token: "kept-inside", card }, agent.scope);
  const stored = async () => ok(await vault.get("/api/entries/1", agent));
  const setBroker = (options) => tapped(vault, `entry broker Hub --field token ${options}`.split(" "));

  await setBroker(`--preset npm --base-url ${upstream.url} --param key --no-archives --keep-readable`);
  const { broker, fields } = await stored();
  const common = { field: "token", base_url: upstream.url };
  const { methods, ask, preset_revision } = BROKER_PRESETS.npm.settings;
  expect(broker).toEqual({ ...common, preset: "npm", auth: "query", param: "key", methods, ask, preset_revision });
  expect(fields.token).toBe("kept-inside");

  const rules = "--methods post --paths /repos --push refs/heads/a/*,refs/tags/v* --archives --no-ask";
  await setBroker(`--preset GitHub --base-url ${upstream.url} --username-field user ${rules}`);
  expect((await stored()).broker).toEqual({
    ...common,
    preset: "github",
    preset_revision: BROKER_PRESETS.github.settings.preset_revision,
    auth: "basic",
    username_field: "user",
    methods: ["POST"],
    paths: ["/repos"],
    git: { push: ["refs/heads/a/*", "refs/tags/v*"] },
    archives: true,
  });
  expect((await stored()).fields).toEqual({ user: "bot", token: { use_only: true }, card });

  await vault.call("POST", "/broker/1/repos/acme?draft=1", { token: agent.token, body: {} });
  expect(upstream.seen[0].headers.authorization).toBe(`Basic ${btoa("bot:kept-inside")}`);
  const covault = cliFor(vault, vault.owner);
  expect((await covault(["audit", "list"])).stdout).toMatch(/Worker +entry\.call +Hub .* POST \/repos\/acme\n/);

  const refused = await covault("entry broker Hub --field token --preset openai --auth query".split(" "));
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining("param: is required") });
});

test("entry broker sets up each kind of minting from its options", async () => {
  const vault = await freshVault();
  await vault.addEntry("Key", { id: "key-id", secret: "kept-inside" });
  const policy = join(scratchFolder(), "policy.json");
  writeFileSync(policy, '\uFEFF{\r\n  "Statement": []\r\n}\r\n');
  async function brokerFrom(options) {
    await tapped(vault, `entry broker Key --field secret ${options}`.split(" "));
    return ok(await vault.get("/api/entries/1")).broker;
  }

  expect(
    await brokerFrom(
      "--base-url https://api.example.com --token-url https://id.example.com --client-id a --client-post",
    ),
  ).toMatchObject({ auth: "oauth2", token_url: "https://id.example.com", client_id: "a", client_auth: "post" });
  expect(
    await brokerFrom("--app-id 1 --installation-id 2 --repositories a,b --permissions contents=write,issues=read"),
  ).toMatchObject({
    auth: "github_app",
    preset: "github",
    base_url: "https://api.github.com",
    installation_id: 2,
    repositories: ["a", "b"],
    permissions: { contents: "write", issues: "read" },
  });
  const role = "arn:aws:iam::000000000000:role/deploy";
  expect(
    await brokerFrom(`--role-arn ${role} --key-id-field id --region eu-west-1 --session-policy ${policy}`),
  ).toEqual({
    auth: "aws",
    field: "secret",
    key_id_field: "id",
    base_url: "https://sts.eu-west-1.amazonaws.com",
    region: "eu-west-1",
    role_arn: role,
    session_policy: '{"Statement":[]}',
  });

  const mistyped = `entry broker Key --field secret --role-arn ${role} --key-id-field idd --region eu-west-1`;
  const refused = await cliFor(vault, vault.owner)(mistyped.split(" "));
  expect(refused).toMatchObject({ status: 5, stderr: expect.stringContaining("Correct --key-id-field") });
});

test("request --wait ends with the owner's answer, and lease list names what was lent", async () => {
  const vault = await freshVault();
  const entry = await vault.addEntry("Service");
  const covault = cliFor(vault, await vault.addAgent("Asker"));
  for (const [answer, status] of [
    [(id) => vault.call("POST", `/api/requests/${id}/deny`, vault.owner), 4],
    [(id) => vault.signed("POST", `/api/requests/${id}/approve`, { entry_ids: [entry.id] }), 0],
  ]) {
    const { printed, done } = covault.start(["request", "Service", "--reason", "To help", "--for", "2h", "--wait"]);
    expect(ok(await answer((await printed(/requests\/(\d+)/))[1])).ttl_seconds).toBe(7200);
    expect((await done).status).toBe(status);
  }

  const list = async (caller, ...options) => (await cliFor(vault, caller)(["lease", "list", ...options])).stdout;
  expect(await list(vault.owner)).toMatch(
    /^ID +AGENT +ENTRIES +UNTIL +AGENT NAME +ENTRY NAMES\n\d+ +2 +1 +\S+Z +Asker +Service\n$/,
  );
  expect(await list(await vault.addAgent("Limited", { admin: true }))).toMatch(/Asker +entry 1\n$/);
  expect(JSON.parse(await list(vault.owner, "--json"))).toEqual(ok(await vault.get("/api/leases")));
  await verifyLogOf(vault);
});

test("a .env file is imported once, and a copy with references starts the app as before", async () => {
  const vault = await freshVault();
  const covault = cliFor(vault, vault.owner);
  const file = join(covault.home, "app.env");
  const references = join(covault.home, "refs.env");
  writeFileSync(file, 'TOKEN=plum#42\r\nKEY="line one\r\nline two"\r\n');
  expect((await covault(["import", file, "--dry-run", "--write-refs", file])).status).toBe(6);
  await tapped(vault, ["import", file, "--write-refs", references]);
  expect(readFileSync(references, "utf8")).not.toMatch(/plum|line/);
  const show = async (source) =>
    (await covault(["run", "--no-mask", "--env-file", source, "--", "sh", "-c", 'echo "$TOKEN|$KEY"'])).stdout;
  expect([await show(references), await show(file)]).toEqual(Array(2).fill("plum#42|line one\nline two\n"));
  expect(JSON.parse((await covault(["import", file, "--json"])).stdout)).toMatchObject({ ids: [], skipped: 1 });
  await verifyLogOf(vault);
});

describe("the audit log", () => {
  test("is exported as CSV in which no cell runs", async () => {
    const vault = await freshVault();
    await vault.addAgent("=Worker");
    expect((await cliFor(vault, vault.owner)(["audit", "export", "--format", "csv"])).stdout).toContain(`"'=Worker"`);
    expect(["+1", " @a", "\t-1", 'a;=b,"=c', "a-b"].map(csvCell)).toEqual([
      `"'+1"`,
      `"' @a"`,
      `"' -1"`,
      `"a;'=b,'""=c"`,
      '"a-b"',
    ]);
  });

  test("verifies offline, and names a record that was edited, dropped, reordered or rewritten", async () => {
    // Records 1 and 2 create the vault and set it up, 3 parks this change, and 4 makes it.
    const vault = await freshVault();
    await tapped(vault, ["agent", "create", "Worker"]);
    await vault.addEntry("Service");
    ok(
      await vault.call("POST", "/api/scopes", {
        token: vault.owner.token,
        body: { name: "Unbound" },
        headers: await vault.tap(vault.owner),
      }),
    );
    await vault.addKey(1);
    const lines = (await cliFor(vault, vault.owner)(["audit", "export"])).stdout.trim().split("\n");
    const offline = cliFor();
    const verify = (text, ...flags) => {
      writeFileSync(join(offline.home, "log"), text.join("\n"));
      return offline(["audit", "verify", "log", ...flags]);
    };
    const report = JSON.parse((await verify(lines, "--json")).stdout);
    expect(report).toMatchObject({
      head: { seq: lines.length - 1 },
      unbound: [lines.length - 3],
      untapped: { enrolment: 2 },
    });
    expect(report.keys[0].fingerprint).toBe(sha256Hex(vault.owner.key.publicKey));
    const head = `${report.head.seq}:${report.head.hash}`;

    /** What someone who can write the database could do: edit a record, and hash the chain afresh. */
    function rewritten(seq, edit, length = lines.length - 1) {
      let hash = "";
      const chain = lines.slice(0, length).map((line, i) => {
        const parsed = { ...JSON.parse(JSON.parse(line).record), prev: hash };
        if (i + 1 === seq) edit(parsed);
        const record = JSON.stringify(parsed);
        hash = sha256Hex(record);
        return JSON.stringify({ seq: i + 1, record, hash });
      });
      return [...chain, JSON.stringify({ head: { seq: length, hash } })];
    }

    const brokenChains = [
      [lines.toSpliced(3, 1), "Record 4 is missing"],
      [lines.with(3, lines[4]).with(4, lines[3]), "Record 4 is missing or out of order"],
      [
        rewritten(4, ({ tap }) => Object.assign(tap.bound, { path: "/api/scopes" })),
        "Record 4 names a request that its tap did not approve",
      ],
      [
        rewritten(4, ({ tap }) => Object.assign(tap, { challenge: "AAAA" })),
        "Record 4 has a tap whose signature is not valid",
      ],
      [
        rewritten(4, ({ events }) => events.push({ action: "entry.purge", entry_id: 1 })),
        "Record 4 does something other",
      ],
      [rewritten(4, (record) => Object.assign(record, { basis: "upkeep" })), "Record 4 has no tap"],
    ];
    for (const [text, message] of brokenChains) {
      const records = text.slice(0, -1).map((line) => JSON.parse(line));
      await expect(verifyRecords(records)).rejects.toThrow(message);
    }

    // The command reports a broken chain, and itself checks the end of the file and the earlier head.
    const brokenFiles = [
      [lines.with(3, lines[3].replace("agent.create", "agent.delete")), "Record 4 was edited"],
      [lines.toSpliced(-2, 1), `Record ${report.head.seq}, or the line`],
      [rewritten(4, (record) => Object.assign(record, { at: 1 })), "is not in this log"],
      [rewritten(0, () => {}, 5), "it was rolled back"],
    ];
    for (const [text, message] of brokenFiles) {
      expect(await verify(text, "--head", head)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    }
    expect((await verify(lines, "--head", head)).status).toBe(0);
  });
});

test("entry set keeps a key file's last line break", async () => {
  const vault = await freshVault();
  const input = "-----BEGIN KEY-----\nbody\n-----END KEY-----\n";
  await tapped(vault, ["entry", "set", "Deploy", "key"], { input });
  expect(ok(await vault.get("/api/entries"))).toMatchObject([{ fields: { key: input } }]);
});
