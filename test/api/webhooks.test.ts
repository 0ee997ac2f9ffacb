import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { startHost } from "../support/hosts.ts";
import { mockServer } from "../support/mock-server.ts";
import { freshVault, ok } from "../support/vault.ts";

async function hookedVault(events, answer) {
  const vault = await freshVault({
    env: { COVAULT_ALLOW_PRIVATE: "1" },
    clock: { now: Math.floor(Date.now() / 1000) },
  });
  const receiver = await mockServer(answer);
  const hook = ok(await vault.signed("POST", "/api/webhooks", { url: receiver.url, events }));
  const deliveries = async (query = "") => ok(await vault.get(`/api/webhooks/${hook.id}/deliveries${query}`));
  return { vault, receiver, hook, deliveries };
}

test("events arrive at once, verify with the standard library, and hold no name or value", async () => {
  const { vault, receiver, hook } = await hookedVault(
    ["entry.*", "canary.trip", "agent.lock", "request.create"],
    (_, response) => response.end(),
  );
  const agent = await vault.addAgent("marked agent");
  ok(await vault.signed("POST", "/api/entries", { name: "marked", fields: { a: "marked" }, canary: true }));
  ok(
    await vault.call("POST", "/api/requests", {
      token: agent.token,
      body: { kind: "access", entries: ["marked"], reason: "marked", ttl_seconds: 1 },
    }),
  );
  await vault.get("/api/entries/1", agent);
  await expect.poll(() => receiver.seen.length).toBe(4);
  const events = receiver.seen.map(({ body, headers }) => new Webhook(hook.secret).verify(body, headers));
  expect(events.map(({ type }) => type).toSorted()).toEqual([
    "agent.lock",
    "canary.trip",
    "entry.create",
    "request.create",
  ]);
  expect(events.find(({ type }) => type === "canary.trip").data).toMatchObject({ agent_id: agent.id, entry_ids: [1] });
  expect(JSON.stringify(receiver.seen)).not.toContain("marked");
  expect(JSON.stringify(await vault.db.dump()) + (await vault.get("/api/webhooks")).text).not.toContain(hook.secret);
});

test("a delivery is retried across a restart, fails after 10 attempts, follows no redirect, and can be sent again", async () => {
  let status = 307;
  const { vault, receiver, deliveries } = await hookedVault(["entry.create"], (_, response) =>
    response.writeHead(status, { Location: "/moved" }).end(),
  );
  await vault.addEntry("Cause");
  await expect.poll(deliveries).toMatchObject([{ status: "pending", attempts: 1, last_result: "307" }]);
  await vault.host.upkeep();
  expect(receiver.seen).toHaveLength(1);

  await vault.host.stop();
  vault.host = await startHost(vault.db, vault.env, vault.clock);
  vault.url = vault.owner.key.origin = vault.host.url;
  for (let attempts = 2; attempts <= 10; attempts++) {
    vault.clock.now = (await deliveries())[0].next_at;
    await vault.host.upkeep();
    await expect.poll(deliveries).toMatchObject([{ attempts }]);
  }
  const [failed] = await deliveries("?status=failed");
  status = 200;
  ok(await vault.signed("POST", `/api/deliveries/${failed.id}/redeliver`));
  await expect.poll(deliveries).toMatchObject([{ status: "delivered" }]);
  expect([
    receiver.seen.length,
    new Set(receiver.seen.map(({ url, headers }) => url + headers["webhook-id"])).size,
  ]).toEqual([11, 1]);
});
