import { join } from "node:path";
import { expect, test } from "vitest";
import { restore } from "../../src/node/backup.ts";
import keys from "../fixtures/format-1-every-row/made-up-keys.json";
import { startHost } from "../support/hosts.ts";
import { Api, freshVault, ok, refusal } from "../support/vault.ts";

const found = async (vault, q, caller) =>
  ok(await vault.get(`/api/search?view=meta&q=${encodeURIComponent(q)}`, caller)).map(({ name }) => name);

const LOGIN = { username: "release.manager@example.com", url: "https://accounts.google.com/signin", password: "first" };

test("every prefix of a name, host or username matches, and nothing of a URL's secrets does", async () => {
  const vault = await freshVault();
  const agent = await vault.addAgent("Agent");
  const fields = {
    ...LOGIN,
    url: "postgres://zed:qwerty@orders.internal/shop?key=xylophone",
    notes: "kept redis://:jukebox@cache",
  };
  await vault.addEntry("Billing", fields, agent.scope);
  await vault.addEntry("Bilingual", {}, agent.scope);

  for (const caller of [agent, vault.owner]) {
    for (const word of ["orders", "manager"]) {
      for (let end = 1; end <= word.length; end++)
        expect(await found(vault, word.slice(0, end), caller)).toEqual(["Billing"]);
    }
    const results = {};
    for (const q of ["bil", "bill", "bili", "kept", "kep", "cache", "q", "qwerty", "zed", "xy", "jukebox"]) {
      results[q] = (await found(vault, q, caller)).join();
    }
    expect(results).toEqual({
      bil: "Billing,Bilingual",
      bill: "Billing",
      bili: "Bilingual",
      kept: "Billing",
      kep: "",
      cache: "Billing",
      q: "",
      qwerty: "",
      zed: "",
      xy: "",
      jukebox: "",
    });
  }
});

test("a login adds under 40 rows to the index, a new password rewrites none, and a rename leaves none behind", async () => {
  const vault = await freshVault();
  const { id } = await vault.addEntry("Google Workspace", LOGIN);
  const indexRows = () => vault.db.sql("select * from entry_terms");
  const before = await indexRows();
  expect(before.length).toBeLessThan(40);

  await vault.db.sql("delete from entry_terms");
  ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { ...LOGIN, password: "second" } }));
  expect(await indexRows()).toEqual([]);

  ok(await vault.signed("PUT", `/api/entries/${id}`, { name: "Mail" }));
  ok(await vault.signed("PUT", `/api/entries/${id}`, { name: "Google Workspace" }));
  expect(await indexRows()).toEqual(before);
});

test("an entry is found by each of its readable folders", async () => {
  const vault = await freshVault();
  await vault.addEntry("Mail", { folder: "Clients/Acme", "folder 2": "Shared" });
  await vault.addEntry("Hidden", { folder: { use_only: true, value: "Acme" } });
  expect([await found(vault, "acm mail"), await found(vault, "shared")]).toEqual([["Mail"], ["Mail"]]);
  expect(await found(vault, "acme")).toEqual(["Mail"]);
});

test("an upgrade takes out of the index the URL secrets that format 1 put there", async () => {
  const vault = await freshVault({
    setUp: false,
    clock: { now: keys.now },
    env: { COVAULT_ROOT_KEY: keys.rootKey },
    prepare: ({ url }) => restore({ LIBSQL_URL: url }, "", join("test/fixtures/format-1-every-row/vault.backup")),
  });
  const agent = { token: keys.tokens.agent };
  const results = [];
  for (const q of ["orders", "urlsec", "querysec"]) results.push(await found(vault, q, agent));
  expect(results).toEqual([["Database"], [], []]);
});

test("while a large index is rebuilt, a search fails rather than miss entries, and an edit is not lost", async () => {
  const vault = await freshVault({ host: "workerd" });
  for (const count of [1000, 50]) {
    const entries = Array.from({ length: count }, () => ({ name: "a", fields: {} }));
    ok(await vault.signed("POST", "/api/import", { entries }));
  }
  await vault.db.sql("delete from entry_search");
  await vault.db.sql("update vault set reindex_after = 0");
  const host = await startHost(vault.db, vault.env, vault.clock, { host: "workerd" });
  try {
    const upgraded = Object.assign(new Api(host.url), { owner: vault.owner });
    expect(refusal(await upgraded.get("/api/search?q=a"))).toBe("503 reindexing");
    ok(await vault.signed("PUT", "/api/entries/1049", { name: "Edited" }));
    await host.upkeep();
    const last = ok(await upgraded.get("/api/search?q=a&view=meta&after=1047"));
    expect([last.map(({ id }) => id), await found(upgraded, "edit")]).toEqual([[1048, 1050], ["Edited"]]);
  } finally {
    await host.stop();
  }
});
