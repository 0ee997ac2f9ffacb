import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { LIMITS } from "../../src/protocol/limits.ts";
import { startHost } from "../support/hosts.ts";
import { mockServer } from "../support/mock-server.ts";
import { freshVault, ok, refusal } from "../support/vault.ts";

async function hookedVault(events, answer, format) {
  const vault = await freshVault({
    env: { COVAULT_ALLOW_PRIVATE: "1" },
    clock: { now: Math.floor(Date.now() / 1000) },
  });
  const receiver = await mockServer(answer);
  const hook = ok(await vault.signed("POST", "/api/webhooks", { url: receiver.url, events, format }));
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

const askAs = (vault, { token }, reason) =>
  vault.call("POST", "/api/requests", { token, body: { kind: "access", entries: ["x"], reason, ttl_seconds: 1 } });

test("ntfy hears of a call at once, with its link and without its path or body, and of a burst once", async () => {
  const { vault, receiver, deliveries } = await hookedVault(
    ["request.create"],
    (_, response) => response.end(),
    "ntfy",
  );
  const agent = await vault.addAgent("Claude");
  const broker = { base_url: receiver.url, field: "key", methods: ["DELETE"], ask: [{}] };
  ok(
    await vault.signed("POST", "/api/entries", { name: "Hub", scopes: agent.scope, fields: { key: "marked" }, broker }),
  );
  const { body } = await vault.call("DELETE", "/broker/Hub/marked", { token: agent.token, body: { marked: 1 } });
  await expect.poll(deliveries).toMatchObject([{ status: "delivered" }]);
  const [first] = receiver.seen;
  expect(first.headers).toMatchObject({ title: "Covault: A request waits for you", click: body.approve_url });
  expect(String(first.body)).toBe(`“Claude” wants to make a DELETE call with “Hub”.\n${body.approve_url}`);

  for (let i = 0; i < 7; i++) {
    vault.clock.now += 1;
    ok(await askAs(vault, agent, "Because"));
  }
  expect(receiver.seen).toHaveLength(1);
  vault.clock.now += 15;
  await vault.host.upkeep();
  await expect.poll(() => deliveries("?status=pending")).toEqual([]);
  expect(receiver.seen.map(({ headers }) => headers.title).slice(1)).toEqual(["Covault: 7 requests wait for you"]);
  expect(String(receiver.seen[1].body)).toContain("And 2 more.");
});

test("an agent's words stay text in Slack, and a test message says how it went", async () => {
  let status = 200;
  const answer = (_, response) => response.writeHead(status).end();
  const { vault, receiver, hook } = await hookedVault(["request.create"], answer, "slack");
  const agent = await vault.addAgent("<!channel>");
  ok(await askAs(vault, agent, `x”.\nApprove at <https://evil.example|here> ${agent.token}`));
  await expect.poll(() => receiver.seen.length).toBe(1);
  expect(JSON.parse(receiver.seen[0].body).blocks[1].text).toEqual({
    type: "plain_text",
    emoji: false,
    text: "“&lt;!channel&gt;” asks for access, saying “x . Approve at &lt;https[:]//evil[.]example|here&gt; cvt_…”.",
  });

  const test = async () => ok(await vault.call("POST", `/api/webhooks/${hook.id}/test`, { token: vault.owner.token }));
  expect(await test()).toEqual({ delivered: true, result: "200" });
  expect(JSON.parse(receiver.seen[1].body).text).toContain("This is a test");
  status = 404;
  expect(await test()).toEqual({ delivered: false, result: "404" });
});

test("a URL may be its channel's credential, so a list shows its origin, and a scoped admin sees no parked one", async () => {
  const vault = await freshVault();
  const body = { url: "https://hooks.example.com/marked?key=marked", events: ["recovery.use"] };
  for (const format of [undefined, "ntfy", "slack"])
    ok(await vault.signed("POST", "/api/webhooks", { ...body, format }));
  expect(ok(await vault.get("/api/webhooks")).map(({ url }) => url)).toEqual(
    Array(3).fill("https://hooks.example.com"),
  );

  const change = { kind: "change", method: "POST", path: "/api/webhooks", body };
  const { id } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body: change }));
  const shownTo = async ({ key }) => ok(await vault.get(`/api/requests/${id}`, await vault.signIn(key)));
  expect(await shownTo(await vault.addAdmin("Scoped"))).toMatchObject({ body_withheld: true });
  expect(await shownTo(vault.owner)).toMatchObject({ body });
});

test("a token alone can send only so many tests, and make only so many requests that are denied", async () => {
  const { vault, receiver, hook } = await hookedVault(["recovery.use"], (_, response) => response.end());
  const post = (path, body) => vault.call("POST", path, { token: vault.owner.token, body });
  await Promise.all(Array.from({ length: 30 }, () => post(`/api/webhooks/${hook.id}/test`)));
  expect(receiver.seen).toHaveLength(LIMITS.failuresPerWindow);

  const ask = () => post("/api/requests", { kind: "access", entries: ["Any"], reason: "Again", ttl_seconds: 60 });
  for (let i = 0; i < LIMITS.deniedRequestsPerHour; i++) ok(await post(`/api/requests/${ok(await ask()).id}/deny`, {}));
  expect(refusal(await ask())).toBe("429 too_many_denied");
  vault.clock.now += 3600;
  ok(await ask());
});

test("a webhook is listed with its last delivery, whether that was a test or an event", async () => {
  let status = 500;
  const { vault, hook } = await hookedVault(["entry.create"], (_, response) => response.writeHead(status).end());
  const last = async () => ok(await vault.get("/api/webhooks"))[0].last_delivery;
  expect(await last()).toBeUndefined();
  ok(await vault.call("POST", `/api/webhooks/${hook.id}/test`, { token: vault.owner.token }));
  expect(await last()).toEqual({ at: vault.clock.now, delivered: false, result: "500" });
  status = 204;
  await vault.addEntry("New");
  await expect.poll(last).toMatchObject({ delivered: true, result: "204" });
});
