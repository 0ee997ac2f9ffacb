// Wrangler is stood in for here. `.ci/run` runs the real one, as a dry run.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { deployVault } from "../../scripts/deploy.ts";
import { scratchFolder } from "../support/commands.ts";
import { startDatabase } from "../support/hosts.ts";
import { freshVault } from "../support/vault.ts";

let database;
beforeAll(async () => {
  database = await startDatabase({ remote: true });
});
afterAll(() => database.stop());

function cloudflare() {
  const account = { secrets: undefined, said: [], commands: [], listingFails: false, folder: scratchFolder() };
  function wrangler(words) {
    account.commands.push(words.join(" "));
    const reply = (stdout, stderr = "") => ({ ok: stderr === "", stdout, stderr });
    if (words[1] === "delete") {
      delete account.secrets[words[2]];
      return reply("");
    }
    if (words[0] === "secret") {
      if (account.listingFails) return reply("", "A request to the Cloudflare API failed.");
      if (!account.secrets) return reply("", 'Worker "covault" not found.');
      return reply(
        JSON.stringify(
          Object.keys(account.secrets).map((name) => ({ name })),
          null,
          2,
        ),
      );
    }
    if (words[1] === "--secrets-file") {
      expect(statSync(words[2]).mode & 0o777).toBe(0o600);
      account.secrets = { ...account.secrets, ...JSON.parse(readFileSync(words[2], "utf8")) };
    }
    return reply("");
  }
  const env = { COVAULT_ORIGIN: "https://vault.example.com", LIBSQL_URL: database.url, LIBSQL_AUTH_TOKEN: "db-token" };
  account.deploy = (changes = {}, folder = account.folder) =>
    deployVault({
      env: { ...env, ...changes },
      folder,
      wrangler,
      saysSetUp: async () => account.isSetUp,
      say: (text) => account.said.push(text),
    });
  return account;
}

test("a first deploy makes the missing secrets, and says to keep the root key", async () => {
  const account = cloudflare();
  await account.deploy();
  const { COVAULT_ROOT_KEY, COVAULT_SETUP_CODE } = account.secrets;
  expect(readFileSync(join(account.folder, "root.key"), "utf8").trim()).toBe(COVAULT_ROOT_KEY);
  expect(account.said.join("\n")).toMatch(/Keep a copy/);
  expect(account.said.join("\n")).toContain(`https://vault.example.com/#setup=${COVAULT_SETUP_CODE}`);
  for (const secret of [COVAULT_ROOT_KEY, "db-token"]) {
    expect([...account.said, ...account.commands].join("\n")).not.toContain(secret);
  }
  expect(readdirSync(account.folder)).not.toContain("upload.json");
});

test("a later deploy never replaces the root key, from any machine", async () => {
  const account = cloudflare();
  await account.deploy();
  const before = { ...account.secrets };
  await account.deploy({ COVAULT_ROOT_KEY: `${"A".repeat(43)}=` }, scratchFolder());
  expect(account.secrets).toEqual(before);
  account.listingFails = true;
  await expect(account.deploy({}, scratchFolder())).rejects.toThrow("nothing was changed");
  expect(account.secrets).toEqual(before);
});

test("a missing setting is named, and a new origin must be meant", async () => {
  const account = cloudflare();
  await expect(account.deploy({ LIBSQL_URL: "" })).rejects.toThrow(/LIBSQL_URL is not set.*turso db create/);
  await account.deploy();
  await expect(account.deploy({ COVAULT_ORIGIN: "https://new.example.com" })).rejects.toThrow("--change-origin");
});

test("once the vault says that it is set up, a deploy deletes the setup code, and none makes another", async () => {
  const account = cloudflare();
  await account.deploy();
  account.isSetUp = true;
  await account.deploy({ LIBSQL_AUTH_TOKEN: "" });
  expect(account.secrets).not.toHaveProperty("COVAULT_SETUP_CODE");

  account.isSetUp = false;
  for (const env of [{}, { COVAULT_SETUP_CODE: "left-in-the-environment" }]) {
    await account.deploy(env, scratchFolder());
    expect(account.secrets).not.toHaveProperty("COVAULT_SETUP_CODE");
  }
  expect(account.secrets.COVAULT_SETUP_DONE).toBe("1");
});

test("a vault that was set up elsewhere is deployed with no setup code", async () => {
  const vault = await freshVault({ remote: true });
  const account = cloudflare();
  await account.deploy({ ...vault.env, LIBSQL_URL: vault.db.url });
  expect(account.secrets).not.toHaveProperty("COVAULT_SETUP_CODE");
  expect(account.said.join("\n")).not.toContain("#setup=");
});
