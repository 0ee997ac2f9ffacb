import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { freePort, startNamespacedSqld, startSqld } from "../../scripts/sqld.ts";
import { scratchFolder } from "../support/commands.ts";
import { newRootKey, SETUP_CODE, START_TIME, startHost } from "../support/hosts.ts";
import { Api, ok, refusal } from "../support/vault.ts";

async function vaultOn(url, env, clock) {
  // A write through a replica that is cut off waits out the whole timeout, so these vaults keep the default.
  const host = await startHost({ url }, { ...env, COVAULT_DATABASE_TIMEOUT: "" }, clock, { host: "workerd" });
  onTestFinished(host.stop);
  return new Api(host.url);
}

test("a full database gives a 503, discloses nothing unrecorded, and resumes when there is room", async () => {
  const sqld = await startNamespacedSqld(scratchFolder());
  onTestFinished(sqld.stop);
  const admin = async (path, body) => {
    const headers = { "Content-Type": "application/json", Authorization: `basic ${sqld.settings.SQLD_ADMIN_KEY}` };
    expect(
      (
        await fetch(`${sqld.settings.SQLD_ADMIN_URL}/v1/namespaces/small/${path}`, {
          method: "POST",
          headers,
          body: JSON.stringify(body),
        })
      ).status,
    ).toBe(200);
  };
  await admin("create", { max_db_size: "1MB" });
  const clock = { now: START_TIME };
  const vault = await (
    await vaultOn(sqld.url, { COVAULT_ROOT_KEY: newRootKey(), LIBSQL_NAMESPACE: "small" }, clock)
  ).setUp(SETUP_CODE);
  ok(
    await vault.signed("POST", "/api/import", {
      entries: Array(100).fill({ name: "Entry", fields: { a: "guarded" } }),
    }),
  );

  let [reply, answered] = [undefined, 0];
  for (; answered < 1000; answered++) {
    clock.now += 60;
    reply = await vault.get("/api/entries");
    if (reply.status !== 200) break;
  }
  expect([refusal(reply), reply.text.includes("guarded")]).toEqual(["503 database", false]);
  expect(ok(await vault.get("/api/audit?entry_id=1&action=entry.list"))).toHaveLength(answered);
  await admin("config", { block_reads: false, block_writes: false, max_db_size: "100MB" });
  await expect.poll(async () => (await vault.get("/api/entries")).status).toBe(200);
});

// This is why docs/operate.md allows only the primary.
test("through a replica that lags, a revoked token can repeat a read", async () => {
  const grpc = await freePort();
  const primary = await startSqld(scratchFolder(), { args: ["--grpc-listen-addr", `127.0.0.1:${grpc}`] });
  const fromPrimary = [];
  const link = createServer((socket) => {
    const upstream = connect(grpc, "127.0.0.1").on("error", () => {});
    socket.on("error", () => {}).pipe(upstream);
    fromPrimary.push(upstream.on("data", (data) => socket.write(data)));
  });
  await once(link.listen(0, "127.0.0.1"), "listening");
  const replica = await startSqld(scratchFolder(), {
    args: ["--primary-grpc-url", `http://127.0.0.1:${link.address().port}`],
  });
  onTestFinished(() => Promise.all([replica.stop(), primary.stop(), link.close()]).then(() => {}));

  const [env, clock] = [{ COVAULT_ROOT_KEY: newRootKey() }, { now: START_TIME }];
  const direct = await (await vaultOn(primary.url, env, clock)).setUp(SETUP_CODE);
  const agent = await direct.addAgent("Revoked");
  const [seen, unseen] = [
    await direct.addEntry("Seen", undefined, agent.scope),
    await direct.addEntry("Unseen", undefined, agent.scope),
  ];
  ok(await direct.get(`/api/entries/${seen.id}`, agent));
  const lagging = await vaultOn(replica.url, env, clock);
  const read = async (vault, { id }) => (await vault.get(`/api/entries/${id}`, agent)).status;
  await expect.poll(() => read(lagging, seen)).toBe(200);
  await expect.poll(async () => ok(await lagging.get("/api/audit?action=entry.read", direct.owner)).length).toBe(1);

  for (const socket of fromPrimary) socket.pause();
  ok(await direct.signed("DELETE", `/api/agents/${agent.id}`));
  expect([await read(direct, seen), await read(lagging, seen), await read(lagging, unseen)]).toEqual([401, 200, 503]);
  for (const socket of fromPrimary) socket.resume();
  await expect.poll(() => read(lagging, seen)).toBe(401);
});
