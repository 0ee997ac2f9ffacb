import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { cliFor } from "../support/cli.ts";
import { scratchFolder } from "../support/commands.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();

/**
 * Imports the text as the owner, and gives each change that is parked the next answer: "approve" or "deny". An answer may
 * be a function, which is given the file's path while the command waits, and returns one of those.
 */
async function importing(text, answers, ...args) {
  const file = join(scratchFolder(), "app.env");
  writeFileSync(file, text);
  const { printed, done } = cliFor(vault, vault.owner).start(["import", file, ...args.map((arg) => arg ?? file)]);
  for (const [i, given] of answers.entries()) {
    const [, id] = await printed(new RegExp(`^(?:.*?#/requests/(\\d+)\\n){${i + 1}}`, "s"), "stderr");
    const answer = typeof given === "function" ? await given(file) : given;
    const parked = ok(await vault.get(`/api/requests/${id}`, await vault.signIn()));
    const headers = answer === "approve" ? await vault.tap(vault.owner, parked) : {};
    ok(await vault.call("POST", `/api/requests/${id}/${answer}`, { token: vault.owner.token, headers }));
  }
  return { ...(await done), file };
}

const named = async (name) => ok(await vault.get(`/api/entries?name=${name}`, vault.owner));

test("a second import updates the login whose password changed, and no other", async () => {
  const table = (...rows) => `name,username,password\n${rows.join("\n")}`;
  await importing(table("Mail,ann,one", "Mail,bo,two"), ["approve"]);
  const second = await importing(table("Mail,ann,one", "Mail,bo,new", "Mail,cy,three"), ["approve", "approve"]);
  expect(second.stderr).toContain("with other values: Mail (password).");
  expect(second.stdout).toBe("Imported 1, updated 1, skipped 1.\n");
  expect((await named("Mail")).map(({ fields, version }) => [fields.username, fields.password, version])).toEqual([
    ["ann", "one", 1],
    ["bo", "new", 2],
    ["cy", "three", 1],
  ]);
});

test("an update keeps other fields, makes none readable, and leaves the file's settings in place", async () => {
  const fields = { PORT: "80", KEY: { use_only: true, value: "old" }, note: "mine" };
  const { id } = ok(await vault.signed("POST", "/api/entries", { name: "App", fields }));
  const { file } = await importing("# App\nPORT=3000\nKEY=new\n", ["approve"], "--name", "App", "--write-refs", null);
  expect(ok(await vault.signed("POST", `/api/entries/${id}/reveal`)).fields).toEqual({
    PORT: "3000",
    KEY: { use_only: true, value: "new" },
    note: "mine",
  });
  expect(readFileSync(file, "utf8")).toBe(`# App\nPORT=3000\nKEY=cvt://${id}/KEY\n`);
});

test("--write-refs keeps a file that was edited while the command waited for its tap", async () => {
  const edited = "KEY=first\nADDED_KEY=second\n";
  function editThenApprove(file) {
    writeFileSync(file, edited);
    return "approve";
  }
  const args = ["--name", "Edited", "--write-refs", null];
  const { file, stderr } = await importing("KEY=first\n", [editThenApprove], ...args);
  expect(readFileSync(file, "utf8")).toBe(edited);
  expect(stderr).toContain("has changed since it was read");
  expect(stderr).not.toContain("Every value of the file is in the vault.");
});

test.each([
  ["in a remark", "KEY=current\n# OTHER_KEY=only-here\n"],
  ["that a later line overrides", "KEY=only-here\nKEY=current\n"],
])("--write-refs does not replace the only copy of a secret %s", async (name, text) => {
  ok(await vault.signed("POST", "/api/entries", { name, fields: { KEY: "current" } }));
  const { file, stderr } = await importing(text, [], "--name", name, "--write-refs", null);
  expect(readFileSync(file, "utf8")).toBe(text);
  expect(stderr).toContain("so it was not replaced");
});

test("--write-refs writes nothing if a value cannot be compared with the stored one", async () => {
  const fields = { KEY: { tier: "L3", ciphertext: "stored" } };
  ok(await vault.signed("POST", "/api/entries", { name: "Locked", fields }));
  const { file, stderr } = await importing("KEY=other\n", [], "--name", "Locked", "--write-refs", null);
  expect(readFileSync(file, "utf8")).toBe("KEY=other\n");
  expect(stderr).toContain("was not written, because the vault may not have every value.");
});

test("an update is refused if the entry has changed since it was compared", async () => {
  const { id } = ok(await vault.signed("POST", "/api/entries", { name: "Raced", fields: { password: "one" } }));
  async function editThenApprove() {
    ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { password: "newest" } }));
    return "approve";
  }
  // The entry changes during the tap for the new row, before the update is even built.
  const { status, stderr } = await importing("name,password\nFirst,x\nRaced,two", [editThenApprove, "approve"]);
  expect(status).not.toBe(0);
  expect(stderr).not.toContain("Every value of the file is in the vault.");
  expect((await named("Raced"))[0].fields).toEqual({ password: "newest" });
});

test("a card is never laid over its namesake, and one that cannot be compared is not called stored", async () => {
  const card = (holder, number) => `name,cardholder,card number\nVisa,${holder},${number}`;
  const first = await importing(card("Ann", "4111111111111111"), ["approve"]);
  expect(first.stderr).toContain("Every value of the file is in the vault.");
  const second = await importing(card("Bo", "4012888888881881"), ["approve"]);
  expect(second.stderr).toContain("added beside another entry of the same name: Visa.");
  const revealed = [];
  for (const { id } of await named("Visa")) {
    const { fields } = ok(await vault.signed("POST", `/api/entries/${id}/reveal`));
    revealed.push([fields.cardholder, fields["card number"].value]);
  }
  expect(revealed).toEqual([
    ["Ann", "4111111111111111"],
    ["Bo", "4012888888881881"],
  ]);

  const third = await importing(card("Ann", "4242424242424242"), [], "--json");
  expect(third.stderr).toContain("Keep the file.");
  expect(JSON.parse(third.stdout)).toMatchObject({ skipped: 1, not_stored: ["the card number of Visa (row 2)"] });
});

test("a dry run tells namesakes apart, and names a column that is left out", async () => {
  const table = "name,password,pin\nShop,one,1\nShop,two,2";
  const { stdout, stderr } = await importing(table, [], "--dry-run", "--map", "pin=skip");
  expect(stdout).toMatch(/Shop \[Row 2\].*\nShop \[Row 3\]/);
  expect(stderr).toContain("Left out: column 3 (pin).");
});

test("a denied tap says what was stored before it", async () => {
  ok(await vault.signed("POST", "/api/entries", { name: "Old", fields: { password: "one" } }));
  const { status, stderr } = await importing("name,password\nNew,two\nOld,three", ["approve", "deny"]);
  expect(status).toBe(4);
  expect(stderr).toContain("1 of 2 entries were stored before that.");
  expect(stderr).not.toContain("Nothing was changed");
});

test("a KeePass database is opened by the built command, which needs no kdbxweb beside it", async () => {
  const file = resolve("test/fixtures/kdbx/4-argon2id-chacha20.kdbx");
  const { stdout, status } = await cliFor(vault, vault.owner)(["import", file, "--dry-run"], { input: "pâss word\n" });
  expect([status, stdout]).toEqual([0, expect.stringContaining("Wiki")]);
  for (const name of readdirSync("dist/cli")) {
    expect(readFileSync(join("dist/cli", name), "utf8").match(/^import .*"(kdbxweb|@xmldom\/xmldom)"/m)).toBeNull();
  }
});
