import { expect, test } from "vitest";
import { selectEntries, selectEntry } from "../../src/store/queries/entry-reads.ts";
import { HOST } from "../support/hosts.ts";
import { seeded } from "../support/random.ts";
import { ok, sha256Hex, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
/** Scopes that overlap as text, look like numbers, or belong to the agents themselves. */
const SCOPES = ["0000", "0001", "0002", "0003", "0010", "0100", "1000", "00a0", "0a00", "1e10", "10e1", "ffff"];

/** Each host draws other cases. */
const seed = { node: 20260101, workerd: 7, standalone: 8 }[HOST];

test(`on every read route, access is plain set intersection (seed ${seed})`, async () => {
  const random = seeded(seed);
  const scopes = () => (random.below(6) === 0 ? [] : random.subset(SCOPES, 5));
  const word = `seed${seed}`;

  const entries = Array.from({ length: 16 }, (_, i) => ({ name: `${word} e${i}`, scopes: scopes() }));
  const fields = { a: "1", totp: "JBSWY3DPEHPK3PXP" };
  const imported = entries.map(({ name, scopes }) => ({ name, scopes: scopes.join(), fields }));
  const { ids } = ok(await vault.signed("POST", "/api/import", { entries: imported }));
  for (const [i, entry] of entries.entries()) {
    entry.id = ids[i];
    if (random.below(4) > 0) continue;
    entry.scopes = scopes();
    ok(await vault.signed("PUT", `/api/entries/${entry.id}/scopes`, { scopes: entry.scopes.join() }));
  }
  const after = ids[0] - 1;

  for (let round = 0; round < 6; round++) {
    const held = round === 0 ? [] : scopes();
    const all_access = round === 1;
    const admin = round % 2 === 0;
    const agent = await vault.addAgent("Subject", { scopes: held.join(), all_access, admin });
    const expected = entries
      .filter((entry) => all_access || entry.scopes.some((scope) => held.includes(scope)))
      .map(({ id }) => id);

    const listed = async (path) => ok(await vault.get(path, agent)).map(({ id }) => id);
    const allowed = async (read) => {
      const statuses = await Promise.all(entries.map(async (entry) => (await read(entry)).status));
      expect(statuses.filter((status) => status !== 200 && status !== 403)).toEqual([]);
      return ids.filter((_, i) => statuses[i] === 200);
    };
    // The Worker confirms what SQL selects, and would hide a rule that is too wide. So SQL is asked directly too.
    const params = {
      token: sha256Hex(agent.token),
      full: 0,
      at: 0,
      windowStart: 0,
      ip: null,
      after,
      offset: 0,
      limit: 100,
    };
    const selected = async (queries) =>
      (await vault.db.client.batch(queries, "read")).flatMap(({ rows }) => rows.flatMap(({ id }) => id ?? []));

    const found = {
      list: await listed(`/api/entries?after=${after}`),
      meta: await listed(`/api/entries?after=${after}&view=meta`),
      search: await listed(`/api/search?q=${word}`),
      name: (await Promise.all(entries.map(({ name }) => listed(`/api/entries?name=${name}`)))).flat(),
      get: await allowed(({ id }) => vault.get(`/api/entries/${id}`, agent)),
      totp: await allowed(({ id }) => vault.get(`/api/ext/totp/${id}`, agent)),
      resolveById: await allowed(({ id }) => vault.resolve([`cvt://${id}/a`], agent)),
      resolveByName: await allowed(({ name }) => vault.resolve([`cvt://${name}/a`], agent)),
      history: admin ? await allowed(({ id }) => vault.get(`/api/entries/${id}/history`, agent)) : expected,
      sqlList: await selected([selectEntries(params)]),
      sqlGet: await selected(ids.map((id) => selectEntry({ ...params, id }))),
    };
    expect(found).toEqual(Object.fromEntries(Object.keys(found).map((route) => [route, expected])));
  }
});
