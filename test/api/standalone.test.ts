// What only the standalone Worker does, and what keeps it apart from the Worker on libSQL.
import { expect, onTestFinished, test } from "vitest";
import { HOST, newRootKey, startHost } from "../support/hosts.ts";
import { Api, freshVault, ok, refusal } from "../support/vault.ts";

const onStandalone = test.runIf(HOST === "standalone");

onStandalone("a spent quota is a 503 that says when it renews, and no value leaves unrecorded", async () => {
  const vault = await freshVault();
  const { id } = await vault.addEntry("Entry", { password: "unrecorded" });
  vault.clock.now += 60;
  // The local runtime has no quota, so a trigger fails in Cloudflare's words.
  await vault.db.sql(`create trigger quota before insert on audit
    begin select raise(abort, 'Exceeded allowed rows written in Durable Objects free tier.'); end`);

  const reply = await vault.get(`/api/entries/${id}`);
  expect(refusal(reply)).toBe("503 database");
  expect(reply.body.message).toMatch(/daily limit on rows written.*midnight UTC/);
  expect(Number(reply.headers.get("Retry-After"))).toBe(86_400 - (vault.clock.now % 86_400));
  ok(await vault.get("/api/entries?view=meta"));
});

onStandalone("neither kind of Worker starts an empty vault on the other's settings", async () => {
  const vault = await freshVault({ setUp: false, env: { LIBSQL_URL: "http://127.0.0.1:1" } });
  const host = await startHost({}, { COVAULT_ROOT_KEY: newRootKey(), LIBSQL_URL: "" }, vault.clock, {
    host: "workerd",
  });
  onTestFinished(host.stop);
  for (const api of [vault, new Api(host.url)]) {
    expect((await api.call("GET", "/api/status")).body).toMatchObject({
      reason: "setting",
      message: expect.stringContaining("LIBSQL_URL"),
    });
  }
});

onStandalone("the largest changes fit in a Durable Object's rows and parameters", async () => {
  const vault = await freshVault();
  const words = (i) => Array.from({ length: 250 }, (_, j) => `w${i}x${j}`).join(" ");
  const wordy = Array.from({ length: 600 }, (_, i) => ({ name: `N${i}`, fields: { notes: words(i) } }));
  ok(await vault.signed("POST", "/api/import", { entries: wordy }));
  expect(ok(await vault.get("/api/search?q=w599x249"))).toHaveLength(1);

  const entries = Array.from({ length: 60 }, (_, i) => ({ name: `Wide ${i}`, fields: { text: "語".repeat(20_000) } }));
  const body = { kind: "change", method: "POST", path: "/api/import", body: { entries } };
  const { id } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body }));
  expect(ok(await vault.get(`/api/requests/${id}`, await vault.signIn())).body.entries).toEqual(entries);
});
