// A small team's vault. Every value in it is made up.
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { ok } from "./vault.ts";

const useOnly = (value) => ({ use_only: true, value });

export async function fillWithSamples(vault) {
  const claude = await vault.addAgent("Claude Code");
  const group = ok(await vault.signed("POST", "/api/scopes", { name: "Release" }));
  const ci = await vault.addAgent("Deploy CI", { allowed_ips: ["127.0.0.0/8"] });
  ok(await vault.signed("PUT", `/api/agents/${ci.id}`, { scopes: `${ci.scope},${group.scope}` }));
  const cursor = await vault.addAgent("Cursor", { expires_at: vault.clock.now + 6 * 86_400 });
  const technician = await vault.addAgent("Help desk", { all_access: true });
  const entries = [
    [
      "GitHub",
      [claude, cursor, group],
      {
        username: "release-bot",
        password: "made-up-1",
        url: "https://github.com",
        totp: "JBSWY3DPEHPK3PXP",
        token: useOnly("made-up-2"),
      },
    ],
    ["OpenAI", [claude, cursor], { api_key: useOnly("made-up-3"), organisation: "org-sample" }],
    [
      "Staging database",
      [claude, ci],
      { url: "postgres://staging.example.com/app", username: "app", password: "made-up-4" },
    ],
    ["Production database", [ci], { url: "postgres://db.example.com/app", username: "app", password: "made-up-5" }],
    ["npm publishing", [group], { token: "made-up-6", totp: "JBSWY3DPEHPK3PXP" }],
    ["Stripe test mode", [claude], { secret_key: "made-up-7", webhook_secret: "made-up-8" }],
    ["Domain registrar", [], { username: "admin@example.com", password: "made-up-9", totp: "JBSWY3DPEHPK3PXP" }],
    ["Company card", [], { number: { tier: "L3", ciphertext: "sample" }, expiry: "08/29" }],
    ["Old mail relay", [], { password: "made-up-10" }],
  ].map(([name, holders, fields]) => ({ name, fields, scopes: holders.map(({ scope }) => scope).join(",") }));
  ok(await vault.signed("POST", "/api/import", { entries }));
  ok(await vault.signed("PUT", "/api/entries/1", { fields: { ...entries[0].fields, password: "made-up-11" } }));
  ok(await vault.signed("DELETE", "/api/entries/9"));
  ok(await vault.get("/api/entries/3", claude));
  ok(await vault.get("/api/ext/totp/1", claude));
  ok(await vault.get("/api/entries/7", technician));
  ok(await vault.resolve(["cvt://npm publishing/token"], ci));
  await vault.get("/api/entries/4", cursor);
  ok(
    await vault.signed("PUT", "/api/entries/2", {
      broker: { ...BROKER_PRESETS.openai.settings, preset: "openai", field: "api_key" },
    }),
  );
  ok(await vault.signed("POST", "/api/registration-keys", { name: "CI runners", reusable: true }));
  const ask = async ({ token }, body) => ok(await vault.call("POST", "/api/requests", { token, body })).id;
  const reason = "The migration that you asked for needs the production schema, and I must report errors to Sentry.";
  const access = await ask(claude, {
    kind: "access",
    entries: ["Production database", "Sentry"],
    reason,
    ttl_seconds: 7200,
  });
  const change = await ask(vault.owner, {
    kind: "change",
    method: "POST",
    path: "/api/agents",
    body: { name: "Night build", max_entries_per_hour: 5 },
  });
  const git = { push: ["refs/heads/agent/*"], ask: true };
  const broker = { ...BROKER_PRESETS.github.settings, preset: "github", field: "token", git };
  // The call below only asks, so nothing goes out.
  ok(await vault.signed("PUT", "/api/entries/1", { broker }));
  const query =
    "mutation Merge($input: MergePullRequestInput!) { mergePullRequest(input: $input) { clientMutationId } }";
  const asked = await vault.call("POST", "/broker/1/graphql", {
    token: claude.token,
    body: { query, variables: { input: { pullRequestId: "PR_7", mergeMethod: "SQUASH" } } },
  });
  return { access, change, call: asked.body.request_id };
}
