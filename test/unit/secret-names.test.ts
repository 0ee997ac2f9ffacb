// The three readers of a name agree on which names are a secret's.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { planMcpFiles } from "../../src/cli/init/mcp-files.ts";
import { withSecretParts } from "../../src/cli/run/secret-parts.ts";
import { isPlainSetting } from "../../src/protocol/plain-settings.ts";

/** It looks like no key, so only its name can give it away. */
const VALUE = "staging";

async function movedByInit(args) {
  const folder = mkdtempSync(join(tmpdir(), "covault-names-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, ".mcp.json"), JSON.stringify({ mcpServers: { one: { command: "server", args } } }));
  const [move] = await planMcpFiles({ folder, name: "app", warn: () => undefined });
  return move.secrets.map(({ value }) => value);
}

const isMasked = (name) => withSecretParts(JSON.stringify({ [name]: VALUE })).includes(VALUE);

const SECRET_NAMES =
  `password passwd passphrase passcode pass pwd pw dbpass db-pw secret clientSecret token access_token key
  apikey api-keys key-data secret-key-base auth authorization credential credentials creds cookie dsn salt pepper psk pin
  github-pat api-key-2 password2 sig signature`.split(/\s+/);

test.each(SECRET_NAMES)(
  "%s is a secret's name in an env file, in a value and in an MCP server's arguments",
  async (name) => {
    const url = `https://example.com/mcp?${name}=${VALUE}`;
    expect(isPlainSetting(name, VALUE)).toBe(false);
    expect(isMasked(name)).toBe(true);
    expect(await movedByInit([`--${name}`, VALUE])).toEqual([VALUE]);
    expect(await movedByInit([`--${name}=${VALUE}`])).toEqual([VALUE]);
    expect(await movedByInit([url])).toEqual([url]);
  },
);

test.each(["author", "path", "compat", "spin", "config", "environment"])("%s is not", async (name) => {
  expect(isPlainSetting(name, VALUE)).toBe(true);
  expect(isMasked(name)).toBe(false);
  expect(await movedByInit([`--${name}`, VALUE])).toEqual([]);
});

test.each(["key-id", "token_uri", "public-key", "bypass", "seed"])(
  "%s counts only in an env file, where doubt is enough",
  async (name) => {
    expect(isPlainSetting(name, VALUE)).toBe(false);
    expect(isMasked(name)).toBe(false);
    expect(await movedByInit([`--${name}`, VALUE])).toEqual([]);
  },
);

test.each(["jwt", "bearer"])("%s names a secret only at the end of a name", async (name) => {
  expect(isMasked(name)).toBe(true);
  expect(await movedByInit([`--${name}`, VALUE])).toEqual([VALUE]);
  expect(isPlainSetting(`${name}_mode`, VALUE)).toBe(true);
});
