import { expect, test } from "vitest";
import { SETTING_FLAGS, settingsFromFlags } from "../../src/cli/commands/entry/broker-flags.ts";
import { problemWithAuth, problemWithFormats } from "../../src/protocol/broker/checks.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { SETTING_ROWS } from "../../src/protocol/broker/settings.ts";
import { Broker } from "../../src/protocol/wire/entries.ts";
import { brokerFacts } from "../../web/text/broker.ts";
import { updateInSentences } from "../../web/text/pairings.ts";
import { newSshKey } from "../support/ssh-login.ts";

const COMMON = { base_url: "https://api.example.com", field: "key" };
const ROLE = "arn:aws:iam::123456789012:role/";

/** The least that each way of sending the secret needs. */
const BROKERS = {
  header: COMMON,
  basic: { ...COMMON, auth: "basic", username: "first" },
  query: { ...COMMON, auth: "query", param: "first" },
  path: { ...COMMON, auth: "path", base_url: "https://api.example.com/{secret}" },
  oauth2: { ...COMMON, auth: "oauth2", client_id: "first", token_url: "https://first.example.com" },
  github_app: {
    ...COMMON,
    auth: "github_app",
    app_id: "1",
    installation_id: 1,
    repositories: ["first"],
    permissions: { issues: "read" },
  },
  aws: { ...COMMON, auth: "aws", key_id_field: "first", region: "eu-west-1", role_arn: `${ROLE}first` },
  postgres: { field: "key", auth: "postgres", base_url: "postgres://app@db.example.com/shop" },
  ssh: { field: "key", auth: "ssh", host_keys: [`${newSshKey().line} web1`] },
};

/** Another value for each setting that does not take any word. */
const OTHER_VALUES = {
  base_url: "https://other.example.com/{secret}",
  hosts: ["other.example.com"],
  token_url: "https://other.example.com",
  client_auth: "post",
  installation_id: 2,
  preset_revision: 2,
  repositories: ["other"],
  permissions: { issues: "write" },
  role_arn: `${ROLE}other`,
  session_policy: "{}",
  methods: ["POST"],
  paths: ["/other"],
  git: { push: ["refs/heads/other"] },
  archives: true,
  ask: [{ methods: ["GET"] }],
  host_keys: [`${newSshKey().line} web1`],
  users: ["other"],
};

/** A login takes these of the settings that belong to no one `auth`. */
const OTHER_LOGIN_VALUES = {
  postgres: { field: "other", base_url: "postgres://app@other.example.com/shop", ask: [{}] },
  ssh: { field: "other", ask: [{}] },
};

const cases = Object.keys(BROKERS).flatMap((auth) =>
  SETTING_ROWS.filter(([key, setting]) => key !== "auth" && (setting.auth ?? auth) === auth)
    .filter(([key, { limitsCalls }]) => !(limitsCalls && auth === "aws") && !(key === "hosts" && auth === "path"))
    .filter(([key, setting]) => setting.auth || !OTHER_LOGIN_VALUES[auth] || key in OTHER_LOGIN_VALUES[auth])
    .map(([key]) => [key, auth]),
);

test.each(cases)("a change of %s, with auth %s, changes what the owner is shown", (key, auth) => {
  const changed = { ...BROKERS[auth], [key]: OTHER_LOGIN_VALUES[auth]?.[key] ?? OTHER_VALUES[key] ?? "other" };
  if (key === "username_field") delete changed.username;

  expect(problemWithAuth(Broker.parse(changed)) ?? problemWithFormats(changed)).toBeUndefined();
  expect(brokerFacts(changed)).not.toEqual(brokerFacts(BROKERS[auth]));
});

test("no two ways of sending the secret are shown alike", () => {
  const shown = Object.values(BROKERS).map((broker) => JSON.stringify(brokerFacts(broker)));
  expect(new Set(shown).size).toBe(shown.length);
});

const shownFor = (broker) => Object.fromEntries(brokerFacts(broker));
const postgres = (rest) => ({ ...BROKERS.postgres, base_url: `postgres://${rest}` });

test("each part of a Postgres URL changes what the owner is shown", () => {
  const queries = [
    "sslmode=disable",
    "sslmode=require",
    "sslmode=verify-ca",
    "sslmode=verify-full",
    "sslrootcert=system",
    "sslmode=require&sslrootcert=ca.pem",
    "channel_binding=disable",
    "channel_binding=require",
    "options=-crole%3Dadmin",
  ];
  const urls = ["a@h/d", "b@h/d", "a@i/d", "a@h:1/d", "a@h/e", ...queries.map((query) => `a@h/d?${query}`)];
  expect(new Set(urls.map((url) => JSON.stringify(shownFor(postgres(url))))).size).toBe(urls.length);
  expect(shownFor(postgres("a@h/d")).TLS).toMatch(/^Optional, and the server is not verified/);
  expect(shownFor(postgres("a@h/d?sslmode=require")).TLS).toMatch(/^Required, but the server is not verified/);
});

test("settings that the vault will refuse are shown without a crash or a password", () => {
  for (const auth of ["postgres", "ssh", undefined]) {
    expect(JSON.stringify(shownFor({ ...postgres("app:hunter2@h/d"), auth }))).not.toContain("hunter2");
  }
  expect(shownFor({ auth: "postgres", field: "key" }).Login).toContain("will refuse");
  expect(shownFor({ ...BROKERS.ssh, host_keys: ["ssh-rsa AAAA", "ssh-rsa A==="] }).Server).toContain("will refuse");
  expect(shownFor({ ...BROKERS.ssh, methods: ["PUT"] }).Methods).toBe("PUT");
  expect(shownFor({ field: "key", preset: "github", git: {} }).git).toContain("May fetch");
});

test("git is mentioned only where it is to be expected", () => {
  const posts = { ...COMMON, methods: ["POST"] };
  expect(shownFor(posts).git).toBeUndefined();
  for (const settings of [{ base_url: "https://git.example.com" }, { preset: "github" }]) {
    expect(shownFor({ ...posts, ...settings }).git).toContain("any ref may be pushed");
  }
});

test.each([
  [{ ...COMMON, auth: "basic", username_field: "first" }, "first", "Brokered calls to https://api.example.com"],
  [BROKERS.aws, "first", "Brokered calls to https://api.example.com"],
  [BROKERS.ssh, "key", "Logins to its SSH servers"],
])("a pairing's update points out each field that the broker uses", (broker, name, uses) => {
  const update = { id: 1, scopes: "", updated_at: 0, fields: [{ name, kind: "plain", replaces: "plain" }], broker };
  expect(updateInSentences(update, String)).toContain(`${uses} will use the new “${name}”.`);
});

test("each released flag still gives its setting", () => {
  const texts =
    "field base-url header prefix username username-field param token-url client-id scope audience app-id role-arn key-id-field region external-id";
  for (const flag of texts.split(" ")) {
    expect(SETTING_FLAGS).toHaveProperty(flag);
    expect(settingsFromFlags({ [flag]: "" })).toEqual({ [flag.replaceAll("-", "_")]: "" });
  }
  const lists = { methods: "get,post", paths: "/a,/b", repositories: "a,b", permissions: "issues=read" };
  expect(settingsFromFlags({ ...lists, "installation-id": "7" })).toEqual({
    methods: ["GET", "POST"],
    paths: ["/a", "/b"],
    repositories: ["a", "b"],
    permissions: { issues: "read" },
    installation_id: 7,
  });
});

test("a preset's rules are summed up only if the entry has them all, unchanged", () => {
  const broker = { ...BROKER_PRESETS.stripe.settings, preset: "stripe", field: "key" };
  const shown = (ask) => JSON.stringify(brokerFacts({ ...broker, ask }));
  const [routes, parameters] = broker.ask;
  expect(shown(broker.ask)).toContain("As in the Stripe preset");
  for (const ask of [
    [routes],
    [{ ...routes, except_paths: ["/v1/payouts"] }, parameters],
    [{ ...routes, slash_command: true }, parameters],
  ]) {
    expect(shown(ask)).not.toContain("As in the Stripe preset");
  }
  for (const wider of [{ methods: ["POST", "DELETE"] }, { paths: ["/v1"] }, { paths: undefined }]) {
    expect(JSON.stringify(brokerFacts({ ...broker, ...wider }))).not.toContain("As in the Stripe preset");
  }
});
