// A vault moves between the three kinds of host with the CLI alone, in each direction.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cliFor } from "../support/cli.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { fillWithSamples } from "../support/sample-vault.ts";
import { approveParked, askedBy } from "../support/taps.ts";
import { freshVault, newRecovery, ok } from "../support/vault.ts";

/** A backup leaves these out, the key is wrapped anew, and the rest belong to the engine. */
const NOT_COMPARED = /^(sessions|replies|webauthn_challenges|throttles|backup_state|vault|sqlite_.*|libsql_.*|_.*)$/;

async function contents(vault) {
  const tables = Object.entries(await vault.db.dump()).filter(([name]) => !NOT_COMPARED.test(name));
  return Object.fromEntries(tables.map(([name, rows]) => [name, rows.map((row) => JSON.stringify(row)).toSorted()]));
}

/** The restore's own record, and the requests that it ends, are all that may differ. */
async function expectRestored(target, vault, host) {
  const { vault_state: _, ...restored } = await contents(target);
  const { vault_state: __, ...original } = await contents(vault);
  for (const log of ["changes", "audit"]) {
    const added = restored[log].filter((row) => !original[log].includes(row));
    expect(added, host).toEqual([expect.stringContaining("vault.restore")]);
    restored[log] = restored[log].filter((row) => !added.includes(row));
  }
  const detailsOf = ({ requests }) => requests.map((row) => JSON.parse(row).detail);
  const actual = { ...restored, requests: detailsOf(restored) };
  const expected = { ...original, requests: detailsOf(original), request_parts: [] };
  // Vitest cannot show the difference between two whole vaults.
  expect(Object.keys(actual), host).toEqual(Object.keys(expected));
  for (const table of Object.keys(expected)) expect(actual[table], `${table} on ${host}`).toEqual(expected[table]);
}

async function download(vault) {
  const covault = cliFor(vault, vault.owner);
  const started = covault.start(["backup", "copy", "--download"]);
  await approveParked(vault, await askedBy(started));
  expect(await started.done).toMatchObject({ status: 0 });
  return join(covault.home, "copy");
}

function restore(file, target, COVAULT_ROOT_KEY) {
  return cliFor()(["restore", file, "--url", target.url], { input: `${SETUP_CODE}\n`, env: { COVAULT_ROOT_KEY } });
}

test("a vault goes from each host to each other, whole, and works there", async () => {
  let vault = await freshVault({ host: "node" });
  await fillWithSamples(vault);
  const bulk = Array.from({ length: 40 }, (_, i) => ({ name: `Bulk ${i}`, fields: { blob: "x".repeat(60_000) } }));
  ok(await vault.signed("POST", "/api/import", { entries: bulk }));
  const recovery = newRecovery();
  ok(await vault.signed("PUT", "/api/recovery", recovery));

  for (const host of ["workerd", "standalone", "node", "standalone", "workerd", "node"]) {
    const file = await download(vault);
    const target = await freshVault({ host, setUp: false });
    expect(await restore(file, target, vault.env.COVAULT_ROOT_KEY), host).toMatchObject({ status: 0 });
    await expectRestored(target, vault, host);

    target.owner = vault.owner;
    target.owner.key.origin = target.url;
    await target.addEntry(`Made on ${host}`);
    expect(ok(await target.get("/api/search?q=github"))[0].fields.password).toBe("made-up-11");
    vault = target;
  }

  const covault = cliFor(vault, vault.owner);
  await covault(["audit", "export", "log"]);
  expect((await covault(["audit", "verify", "log"])).stderr).toBe("");
});

test("a damaged backup, the wrong root key and a vault in use are each refused in clear words", async () => {
  const vault = await freshVault();
  const file = await download(vault);
  const target = await freshVault({ setUp: false });
  const key = vault.env.COVAULT_ROOT_KEY;
  expect((await restore(file, target, "")).stderr).toMatch(/root key does not open.*COVAULT_ROOT_KEY/s);
  expect((await restore(file, target, "not-a-key")).stderr).toContain("COVAULT_ROOT_KEY is malformed");
  const wrongCode = await cliFor()(["restore", file, "--url", target.url], { input: "not-the-code\n" });
  expect(wrongCode.stderr).toMatch(/bad_code.*#setup=/s);
  expect((await restore(".", target, key)).stderr).toContain(". is a folder");
  expect((await cliFor(vault, vault.owner)(["backup", ".", "--download"])).stderr).toContain(". is a folder");
  const noDatabase = await cliFor()(["backup", "copy", "--data", "."]);
  expect(noDatabase).toMatchObject({ status: 5, stderr: expect.stringContaining("use --download") });
  expect((await restore(file, vault, key)).stderr).toContain("has been set up");
  writeFileSync(file, readFileSync(file, "utf8").replace('"rows":[[1,', '"rows":[[2,'));
  expect((await restore(file, target, key)).stderr).toContain("checksum does not match");
  expect(ok(await target.call("GET", "/api/status")).setup_required).toBe(true);
});

test("a backup escapes the Unicode line separators, at which newer releases of Node end a line", async () => {
  const vault = await freshVault();
  ok(await vault.signed("PUT", "/api/recovery", newRecovery("one\u2028two\u2029three")));
  const file = await download(vault);
  expect(readFileSync(file, "utf8")).not.toMatch(/[\u2028\u2029]/);
  const target = await freshVault({ setUp: false });
  expect(await restore(file, target, vault.env.COVAULT_ROOT_KEY)).toMatchObject({ status: 0 });
  expect((await contents(target)).recovery).toEqual((await contents(vault)).recovery);
});

test("a download that the vault cannot finish leaves no file", async () => {
  const vault = await freshVault({ host: "node", remote: true });
  await vault.db.sql("create table unreadable (no_key)");
  const covault = cliFor(vault, vault.owner);
  const started = covault.start(["backup", "copy", "--download"]);
  await approveParked(vault, await askedBy(started));
  expect(await started.done).toMatchObject({ status: 6, stderr: expect.stringContaining("was not finished") });
  expect(existsSync(join(covault.home, "copy"))).toBe(false);
});

test("a download to a path that cannot be written asks for no tap, and Ctrl-C during the wait leaves no file", async () => {
  const vault = await freshVault();
  const covault = cliFor(vault, vault.owner);
  const refused = await covault(["backup", "missing/copy", "--download"]);
  expect(refused.status).not.toBe(0);
  expect(ok(await vault.get("/api/requests"))).toEqual([]);

  const before = readdirSync(covault.home);
  const started = covault.start(["backup", "copy", "--download"]);
  await askedBy(started);
  started.child.kill("SIGINT");
  await started.done;
  expect(readdirSync(covault.home)).toEqual(before);
});

test("an import that could spend the free plan's day is warned of, and a paid plan is not", async () => {
  for (const [env, warns] of [
    [{}, true],
    [{ COVAULT_PAID_PLAN: "1" }, false],
  ]) {
    const vault = await freshVault({ host: "standalone", env });
    const covault = cliFor(vault, vault.owner);
    const rows = Array.from({ length: 1000 }, (_, i) => `Site ${i},secret-${i}`);
    writeFileSync(join(covault.home, "all.csv"), ["name,password", ...rows].join("\n"));
    const started = covault.start(["import", "all.csv"]);
    await approveParked(vault, await askedBy(started));
    const { status, stderr } = await started.done;
    expect([status, /allows 100,000 a day.*Waiting for a tap/s.test(stderr)]).toEqual([0, warns]);
  }
});
