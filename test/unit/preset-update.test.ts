import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { presetUpdateOf } from "../../src/protocol/broker/preset-update.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { problemWithAskRules } from "../../src/protocol/broker/rule-checks.ts";
import { Broker } from "../../src/protocol/wire/entries.ts";

/** The brokers of the entries named `preset-…`, as format 2's release saved them. */
const SAVED = {};
JSON.parse(readFileSync("test/fixtures/format-2-every-row/answers.json", "utf8"), (_, value) => {
  if (value?.name?.startsWith?.("preset-") && value.broker) SAVED[value.broker.preset] = value.broker;
  return value;
});

/** As the first release saved its preset for GitHub. */
const FIRST_GITHUB = {
  field: "token",
  base_url: "https://api.github.com",
  header: "Authorization",
  prefix: "Bearer ",
  methods: ["GET", "HEAD", "POST", "PUT", "PATCH"],
  paths: ["/repos", "/repositories", "/search", "/issues", "/users", "/notifications", "/rate_limit"],
};

const current = (preset) => BROKER_PRESETS[preset].settings;
const OWN_RULE = { paths: ["/repos/acme/vault"] };

/** Also checks that the vault would take either answer, and that neither is followed by another reminder. */
function updated(broker) {
  const update = presetUpdateOf(broker);
  for (const answer of [update.updated, update.declined]) {
    expect(problemWithAskRules(Broker.parse(answer), broker)).toBeUndefined();
    expect(presetUpdateOf(answer)).toBeUndefined();
  }
  expect(update.declined).toEqual({ ...broker, preset: update.updated.preset, preset_revision: 1 });
  return update.updated;
}

test.each(["github", "gitlab", "stripe", "twilio", "openai", "linear", "telegram", "npm"])(
  "an untouched entry for %s gets the current preset",
  (preset) => {
    const { methods, paths, ask, preset_revision } = current(preset);
    expect(updated(SAVED[preset])).toEqual({ ...SAVED[preset], methods, paths, ask, preset_revision });
  },
);

test("an update keeps the owner's address, field, refs, rules and narrowing", () => {
  const chosen = {
    base_url: "https://github.example.com/api/v3",
    field: "pat",
    git: { push: ["refs/heads/agent/*"], ask: true },
    methods: ["GET", "POST"],
    paths: ["/repos/acme"],
  };
  const broker = { ...SAVED.github, ...chosen, ask: [OWN_RULE, ...SAVED.github.ask] };
  expect(updated(broker)).toMatchObject({ ...chosen, ask: [...current("github").ask, OWN_RULE] });
});

test("an entry with a rule of the owner's gains no method that would lead around it", () => {
  const broker = { ...SAVED.gitlab, ask: [{ methods: ["POST"] }] };
  expect(updated(broker).methods).toEqual(["GET", "HEAD", "POST"]);
});

test("a rule of the owner's stays, though the earlier preset had the same one", () => {
  const anyDelete = { methods: ["DELETE"] };
  for (const ask of [[anyDelete], [...SAVED.github.ask, anyDelete]]) {
    expect(updated({ ...SAVED.github, ask }).ask).toEqual([...current("github").ask, anyDelete]);
  }
});

test("an entry of the first release is known by its address or its paths, and gains no git rule or host", () => {
  const { git, hosts, ...withoutGit } = current("github");
  expect(updated(FIRST_GITHUB)).toEqual({ ...withoutGit, field: "token", preset: "github" });
  for (const change of [{ paths: ["/repos/acme"] }, { base_url: "https://github.example.com/api/v3" }]) {
    expect(updated({ ...FIRST_GITHUB, ...change })).toMatchObject({ ...change, ask: current("github").ask });
  }
});

test.each([
  ["departs from the current preset", { ...current("github"), preset: "github", ask: undefined }],
  ["began as the current preset, and dropped its name", { ...current("github"), ask: undefined }],
  ["has the current rules, but no revision", { ...current("slack"), preset: "slack", preset_revision: undefined }],
  ["has a later revision", { ...SAVED.github, preset_revision: 99 }],
  ["refuses all that the new rules are about", { ...SAVED.stripe, methods: ["GET"] }],
  ["was set up by hand", { base_url: "https://api.github.com" }],
  ["names an unknown preset", { ...SAVED.github, preset: "constructor" }],
])("nothing is said of an entry that %s", (_, broker) => {
  expect(presetUpdateOf(broker)).toBeUndefined();
});

test("a preset's calls do not change without its revision, or entries would never hear of it", () => {
  const digests = Object.entries(BROKER_PRESETS).map(([name, { settings }]) => {
    const { methods, paths, ask, preset_revision } = settings;
    const digest = createHash("sha256").update(JSON.stringify([methods, paths, ask]));
    return `${name}, revision ${preset_revision}: ${digest.digest("hex").slice(0, 8)}`;
  });
  expect(digests).toMatchInlineSnapshot(`
    [
      "github, revision 1: c05bc929",
      "gitlab, revision 1: 36cfe03e",
      "git, revision 1: 2ccaca15",
      "npm, revision 1: 00985741",
      "openai, revision 1: d88bfd9d",
      "anthropic, revision 1: 15685e13",
      "gemini, revision 1: ae9ae6f8",
      "openrouter, revision 1: c796067a",
      "deepseek, revision 1: 2682ff36",
      "groq, revision 1: 47ad8fb8",
      "huggingface, revision 1: 2958d1c0",
      "stripe, revision 1: bc90786a",
      "resend, revision 1: 0f2f9e31",
      "sentry, revision 1: 781ba113",
      "cloudflare, revision 1: 9af7e5c3",
      "linear, revision 1: 3e95e3e2",
      "slack, revision 1: 083a8ff7",
      "notion, revision 1: 1e139e5d",
      "vercel, revision 1: 14cd194d",
      "jira, revision 1: 4d4940e6",
      "twilio, revision 1: df555074",
      "telegram, revision 1: 85b365b0",
    ]
  `);
});
