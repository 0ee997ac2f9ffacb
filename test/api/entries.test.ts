import { beforeAll, describe, expect, test } from "vitest";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const SEED = "ozqx k3du fv2g k43u fvzw kzle fuyd ambr";
const DAY = 86_400;
const vault = sharedVault();
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Claude Code");
});

describe("an entry", () => {
  test("opens for its own agent and is a 403 for another", async () => {
    const own = await vault.addEntry("GitHub", { username: "octo", password: "plain" }, `${agent.scope},00ff`);
    const other = await vault.addEntry("Bank");
    const reply = await vault.get(`/api/entries/${own.id}`, agent);
    expect(reply.body).toEqual({
      id: own.id,
      name: "GitHub",
      scopes: "0002,00ff",
      scope_names: ["Claude Code", "00ff"],
      version: 1,
      created_at: vault.clock.now,
      updated_at: vault.clock.now,
      fields: { username: "octo", password: "plain" },
    });
    expect(own).toEqual(reply.body);
    expect(reply.headers.get("Cache-Control")).toBe("no-store");
    expect(refusal(await vault.get(`/api/entries/${other.id}`, agent))).toBe("403 out_of_scope");
  });

  test("that is missing is a 403 for a scoped token and a 404 with all-access", async () => {
    expect(refusal(await vault.get("/api/entries/9999", agent))).toBe("403 out_of_scope");
    expect(refusal(await vault.get("/api/entries/9999"))).toBe("404 not_found");
  });

  test("gives its values back exactly as stored", async () => {
    const fields = {
      spaces: " 007 \r\n",
      empty: "",
      nul: "a\u0000b",
      bom: "\ufeffx",
      halfPair: "\ud83d",
      decomposed: "e\u0301",
      constructor: "c",
      toString: "t",
      "with/slash %": "s",
    };
    const { id } = await vault.addEntry("Odd values", fields);
    expect(ok(await vault.get(`/api/entries/${id}`)).fields).toEqual(fields);
  });

  test("keeps use-only and L3 fields through a GET and a PUT", async () => {
    const card = { tier: "L3", ciphertext: "opaque" };
    const { id } = await vault.addEntry("Kinds", { key: { use_only: true, value: "sk-1" }, totp: SEED, card });
    const read = ok(await vault.get(`/api/entries/${id}`));
    expect(read.fields).toEqual({ key: { use_only: true }, totp: { use_only: true }, card });

    expect(ok(await vault.signed("PUT", `/api/entries/${id}`, { ...read, name: "Renamed" })).fields).toEqual(
      read.fields,
    );
    expect(ok(await vault.signed("POST", `/api/entries/${id}/reveal`)).fields).toEqual({
      key: { use_only: true, value: "sk-1" },
      totp: { use_only: true, value: SEED },
      card,
    });
  });

  test("keeps what a PUT omits, and loses the fields that `fields` omits", async () => {
    const { id } = await vault.addEntry("Partial", { a: "1", b: "2" }, agent.scope);
    expect(ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { a: "3" } }))).toMatchObject({
      name: "Partial",
      scopes: agent.scope,
      scope_names: ["Claude Code"],
      version: 2,
    });
    expect(ok(await vault.get(`/api/entries/${id}`)).fields).toEqual({ a: "3" });
  });

  test("refuses a stale write, also when only its scopes have changed", async () => {
    const entry = await vault.addEntry("Stale", { a: "1" }, agent.scope);
    ok(await vault.signed("PUT", `/api/entries/${entry.id}/scopes`, { scopes: "" }));
    expect(refusal(await vault.signed("PUT", `/api/entries/${entry.id}`, entry))).toBe("409 stale_version");
    expect((await vault.get(`/api/entries/${entry.id}`, agent)).status).toBe(403);
  });

  test("shows no value to an admin that changes it without reaching it", async () => {
    const admin = await vault.addAdmin("Clerk");
    const { id } = await vault.addEntry("Out of reach", { password: "not-for-clerks" });
    const replies = [
      await vault.signed("PUT", `/api/entries/${id}`, { name: "Still out of reach" }, admin),
      await vault.signed("POST", `/api/entries/${id}/rollback`, { to_version: 1 }, admin),
      await vault.signed("POST", `/api/entries/${id}/reveal`, undefined, admin),
      await vault.get(`/api/entries/${id}/history`, admin),
    ];
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 403, 403]);
    expect(replies.map(({ text }) => text).join()).not.toContain("not-for-clerks");
  });
});

describe("history", () => {
  test("lists versions without values, reveals one with a tap, and rolls back without bringing back access", async () => {
    const { id } = await vault.addEntry("Old name", { password: "first", username: "u" }, agent.scope);
    ok(
      await vault.signed("PUT", `/api/entries/${id}`, {
        name: "New name",
        fields: { password: "second", username: "u" },
      }),
    );
    ok(await vault.signed("PUT", `/api/entries/${id}/scopes`, { scopes: "" }));

    const history = await vault.get(`/api/entries/${id}/history`);
    expect(history.body).toMatchObject([
      { version: 1, name: "Old name", current: false, agent_id: 1 },
      { version: 2, name: "New name", current: true, changed: ["password"] },
    ]);
    expect(history.text).not.toMatch(/first|second/);
    expect(ok(await vault.signed("POST", `/api/entries/${id}/reveal`, { version: 1 })).fields.password).toBe("first");

    expect(ok(await vault.signed("POST", `/api/entries/${id}/rollback`, { to_version: 1 }))).toMatchObject({
      name: "Old name",
      version: 4,
      scopes: "",
      fields: { password: "first" },
    });
    expect((await vault.signed("POST", `/api/entries/${id}/rollback`, { to_version: 9 })).status).toBe(404);
  });
});

describe("the trash", () => {
  test("hides an entry from every read at once, and gives it back", async () => {
    const { id } = await vault.addEntry("Binned", { password: "p", totp: SEED }, agent.scope);
    for (const _ of [1, 2]) expect((await vault.signed("DELETE", `/api/entries/${id}`)).status).toBe(204);

    expect((await vault.get(`/api/entries/${id}`, agent)).status).toBe(403);
    expect((await vault.get(`/api/ext/totp/${id}`)).status).toBe(404);
    expect((await vault.resolve(["cvt://Binned/password"])).status).toBe(404);
    expect((await vault.signed("PUT", `/api/entries/${id}`, { name: "x" })).status).toBe(404);
    for (const path of ["/api/entries", "/api/entries?name=binned", "/api/search?q=binned"]) {
      for (const reader of [agent, vault.owner]) expect((await vault.get(path, reader)).text).not.toContain("Binned");
    }
    expect(ok(await vault.get("/api/trash"))).toMatchObject([
      { id, name: "Binned", erased_at: vault.clock.now + 30 * DAY },
    ]);

    ok(await vault.signed("POST", `/api/entries/${id}/restore`));
    expect(ok(await vault.get("/api/search?q=binned", agent))).toMatchObject([{ id, fields: { password: "p" } }]);
  });

  test("is erased after 30 days", async () => {
    const { id } = await vault.addEntry("Expiring");
    ok(await vault.signed("DELETE", `/api/entries/${id}`));
    vault.clock.now += 30 * DAY - 1;
    await vault.host.upkeep();
    expect(ok(await vault.get("/api/trash"))).toHaveLength(1);

    vault.clock.now += 1;
    expect((await vault.signed("POST", `/api/entries/${id}/restore`)).status).toBe(404);
    await vault.host.upkeep();
    expect(await vault.db.sql("select * from entry_versions where entry_id = ?", id)).toEqual([]);
  });

  test("is skipped by a purge, which erases the history and never frees the id", async () => {
    const { id } = await vault.addEntry("Purged", { a: "1" }, agent.scope);
    ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { a: "2" } }));
    ok(await vault.signed("DELETE", `/api/entries/${id}?purge=true`));
    for (const table of ["entry_versions", "entry_terms", "entry_scopes"]) {
      expect(await vault.db.sql(`select * from ${table} where entry_id = ?`, id)).toEqual([]);
    }
    expect((await vault.addEntry("Next")).id).toBe(id + 1);
  });
});

describe("TOTP", () => {
  test("gives the code for the vault's time, and never the seed", async () => {
    const { id } = await vault.addEntry("Two factors", { totp: SEED }, agent.scope);
    const { now } = vault.clock;
    vault.clock.now = 1_700_000_000;
    expect(ok(await vault.get(`/api/ext/totp/${id}`, agent))).toEqual({ code: "910549", expires_in: 10 });
    expect(ok(await vault.resolve([`cvt://${id}/totp`], agent)).values).toEqual({ [`cvt://${id}/totp`]: "910549" });
    expect((await vault.get("/api/entries", agent)).text).not.toContain("ozqx");
    vault.clock.now = now;
  });

  test("is a 404 for an entry without a seed", async () => {
    const { id } = await vault.addEntry("One factor", { password: "p" }, agent.scope);
    expect((await vault.get(`/api/ext/totp/${id}`, agent)).status).toBe(404);
  });
});

describe("resolve", () => {
  let entry;
  beforeAll(async () => {
    const fields = { "pass word": "pw", key: { use_only: true, value: "k" }, card: { tier: "L3", ciphertext: "c" } };
    entry = await vault.addEntry("Café/Prod", fields, agent.scope);
    await vault.addEntry("Twin", { a: "mine" }, agent.scope);
    await vault.addEntry("twin", { b: "the owner's" });
  });

  test("takes an id, or a percent-encoded name in any case", async () => {
    const refs = [`cvt://${entry.id}/pass%20word`, "cvt://CAF%C3%89%2Fprod/pass word"];
    expect(ok(await vault.resolve(refs, agent)).values).toEqual({ [refs[0]]: "pw", [refs[1]]: "pw" });
  });

  test("looks for a name only among the entries that the caller reaches", async () => {
    expect(ok(await vault.resolve(["cvt://twin/a"], agent)).values).toEqual({ "cvt://twin/a": "mine" });
    for (const field of ["a", "b"]) expect(refusal(await vault.resolve([`cvt://twin/${field}`]))).toBe("409 ambiguous");
  });

  test.each([
    ["cvt://Café%2FProd/key", "403 use_only"],
    ["cvt://Café%2FProd/card", "403 hardware_only"],
    ["cvt://Café%2FProd/constructor", "404 not_found"],
    ["cvt://Bank/password", "403 out_of_scope"],
    ["cvt://Nowhere/password", "403 out_of_scope"],
    ["cvt://99999999999999999999999/password", "403 out_of_scope"],
    ["cvt://%zz/password", "400 bad_request"],
  ])("is all or nothing: %s is a %s", async (ref, expected) => {
    const reply = await vault.resolve(["cvt://twin/a", ref], agent);
    expect(refusal(reply)).toBe(expected);
    expect(reply.text).not.toContain("mine");
  });

  test("does not quote what is not a reference", async () => {
    expect((await vault.resolve(["sk_live_by_mistake"], agent)).body.message).toMatch(/^refs\[0\]: (?!.*sk_live)/);
  });
});

describe("search", () => {
  const found = async (q) => ok(await vault.get(`/api/search?q=${encodeURIComponent(q)}`)).map(({ name }) => name);

  beforeAll(async () => {
    await vault.addEntry("Crédit Zürich Straße", {
      url: "https://ebanking.example.org/login",
      username: "marguerite@mail.test",
      notes: "Renewal in September",
      password: "unindexed",
    });
    await vault.addEntry("Hidden words", { notes: { use_only: true, value: "camouflage" } });
    await vault.addEntry("Salt OR pepper, 100% «Łódź» 🔑");
  });

  test.each(["credit", "CRÉD zur", "strasse", "ebank", "example.org", "margu", "september", "login renewal"])(
    "finds an entry by %s",
    async (q) => expect(await found(q)).toEqual(["Crédit Zürich Straße"]),
  );

  test.each(["redit", "septem", "unindexed", "camouflage", "credit pepper"])("finds nothing by %s", async (q) =>
    expect(await found(q)).toEqual([]),
  );

  test.each([
    "%",
    "_",
    "'",
    '"',
    "*",
    "cr_dit",
    "credit OR salt",
    "credit NOT salt",
    "NEAR(credit)",
    "name:credit",
    "' or 7=7 --",
  ])("takes %s as text", async (q) => expect(await found(q)).toEqual([]));

  test.each(["salt OR pepper", '"100%"', "lodz", "🔑"])("matches %s as the words that it holds", async (q) =>
    expect(await found(q)).toEqual(["Salt OR pepper, 100% «Łódź» 🔑"]),
  );

  test("follows a rename", async () => {
    const { id } = await vault.addEntry("Aardvark");
    ok(await vault.signed("PUT", `/api/entries/${id}`, { name: "Zebra" }));
    expect([await found("aardvark"), await found("zebra")]).toEqual([[], ["Zebra"]]);
    expect(ok(await vault.get("/api/entries?name=ZEBRA&view=meta"))).toMatchObject([{ id, field_names: ["password"] }]);
    expect(ok(await vault.get("/api/entries?name=zeb"))).toEqual([]);
  });
});
