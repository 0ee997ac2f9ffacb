import { beforeAll, expect, test } from "vitest";
import { freshVault, ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let agent;
let ids;

async function pages(first, reader) {
  const all = [];
  for (let path = first; path; ) {
    const reply = await vault.get(path, reader);
    all.push(ok(reply));
    path = /^<(.+)>; rel="next"$/.exec(reply.headers.get("Link") ?? "")?.[1];
  }
  return all;
}

beforeAll(async () => {
  agent = await vault.addAgent("Reader", { scopes: "00a0,00a1" });
  const entries = Array.from({ length: 1000 }, (_, i) => ({
    name: `Service ${i}`,
    scopes: ["00a0", "00a0,00a1", "00a1", ""][i % 4],
    fields: { username: `user${i}@example.com`, url: `https://service${i}.example.com/login`, password: `pw-${i}` },
  }));
  ids = ok(await vault.signed("POST", "/api/import", { entries })).ids;
});

test("a search pages alike for a token that reaches few entries and one that reaches many", async () => {
  const own = await freshVault();
  const [few, many] = [await own.addAgent("Few"), await own.addAgent("Many")];
  for (const scopes of [many.scope, `${few.scope},${many.scope}`]) {
    const entries = Array.from({ length: 600 }, (_, i) => ({
      name: i % 100 ? "Other" : "Wanted thing",
      fields: {},
      scopes,
    }));
    ok(await own.signed("POST", "/api/import", { entries }));
  }
  const found = async (agent) =>
    ok(await own.get("/api/search?q=thing+want&after=601&offset=1&limit=2", agent)).map(({ id }) => id);
  expect([await found(few), await found(many), await found(own.owner)]).toEqual(Array(3).fill([801, 901]));
});

test("an import of 1,000 entries gives their ids in order, and they fill one page", async () => {
  expect(ids).toEqual(Array.from({ length: 1000 }, (_, i) => i + 1));
  const [page, ...more] = await pages("/api/entries");
  expect(page.map(({ fields }) => fields.password)).toEqual(ids.map((id) => `pw-${id - 1}`));
  expect(more).toEqual([]);
});

test.each(["/api/entries?", "/api/entries?view=meta&", "/api/search?q=service+example&"])(
  "%s pages by Link, offset and after, in id order",
  async (path) => {
    const reachable = ids.filter((id) => id % 4 !== 0);
    const idsOf = (page) => page.map(({ id }) => id);
    const all = await pages(`${path}limit=250`, agent);
    expect(all.map((page) => page.length)).toEqual([250, 250, 250]);
    expect(idsOf(all.flat())).toEqual(reachable);
    expect(idsOf((await pages(`${path}limit=300&offset=100`, agent)).flat())).toEqual(reachable.slice(100));
    expect(idsOf(ok(await vault.get(`${path}limit=3&after=6&offset=1`, agent)))).toEqual([9, 10, 11]);
  },
);

test("agents, scopes and the audit log page too", async () => {
  await vault.addAgent("Third");
  expect((await pages("/api/agents?limit=2")).map((page) => page.map(({ id }) => id))).toEqual([[1, 2], [3]]);
  expect((await pages("/api/scopes?limit=2")).flat().map(({ scope }) => scope)).toEqual([
    "0001",
    "0002",
    "0003",
    "00a0",
    "00a1",
  ]);
  const records = (await pages("/api/audit?action=entry.import&limit=400")).flat();
  expect(records.map(({ entry_id }) => entry_id)).toEqual(ids.toReversed());
});

test("large entries end a page early, pass sqld's cap on a reply, and resolve up to 4 MiB", async () => {
  const big = "x".repeat(63 * 1024);
  const entries = Array.from({ length: 30 }, () => ({
    name: "Large",
    fields: { a: big, b: big, c: big, d: big, small: "s" },
  }));
  const large = [];
  for (const _ of [1, 2]) large.push(...ok(await vault.signed("POST", "/api/import", { entries })).ids);

  const all = await pages("/api/entries?name=large");
  expect(all.map((page) => page.length)).toEqual([17, 17, 17, 9]);
  expect(all.flat().map(({ id }) => id)).toEqual(large);
  expect(await pages("/api/entries?name=large&view=meta")).toHaveLength(1);

  expect(Object.values(ok(await vault.resolve(large.map((id) => `cvt://${id}/small`))).values)).toEqual(
    large.map(() => "s"),
  );
  expect(refusal(await vault.resolve(large.flatMap((id) => [`cvt://${id}/a`, `cvt://${id}/b`])))).toBe("413 too_large");
});
