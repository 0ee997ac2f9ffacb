import { createDecipheriv, scryptSync } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Decrypter } from "age-encryption";
import { expect, test } from "vitest";
import { linesOf } from "../../src/node/backup-path.ts";
import { checkBackup } from "../../src/protocol/backup-file.ts";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

const PASSPHRASE = "a long enough passphrase";

/** Opens an age file's passphrase stanza as the format specifies. Node's scrypt is seconds faster than the library's. */
function unwrapFileKey([{ args, body }]) {
  const [type, salt, logCost] = args;
  expect([type, logCost]).toEqual(["scrypt", "18"]);
  const labelledSalt = Buffer.concat([Buffer.from("age-encryption.org/v1/scrypt"), Buffer.from(salt, "base64")]);
  const key = scryptSync(PASSPHRASE, labelledSalt, 32, { N: 2 ** logCost, r: 8, p: 1, maxmem: 2 ** 29 });
  const decipher = createDecipheriv("chacha20-poly1305", key, Buffer.alloc(12), { authTagLength: 16 });
  decipher.setAuthTag(body.subarray(16));
  return new Uint8Array(Buffer.concat([decipher.update(body.subarray(0, 16)), decipher.final()]));
}

async function choose(user, buffer) {
  await user.go("/import", "Import");
  await user.page
    .locator("input[type=file]")
    .setInputFiles({ name: "export", mimeType: "application/octet-stream", buffer });
}

async function withRecoveryCode() {
  const owner = await signedInOwner();
  await owner.user.press("Set a code");
  await owner.user.saveRecoveryCode();
  await owner.user.approve("Set a new recovery code.");
  return owner;
}

inBrowser("import and export", () => {
  test("a backup is downloaded with one tap", async () => {
    const { user, page } = await signedInOwner();
    await user.go("/export", "Export");
    await user.press("Download a backup");
    const [download] = await Promise.all([page.waitForEvent("download"), user.approve("Download a backup")]);
    expect((await checkBackup(linesOf(await download.path()))).keyPage.rows).toHaveLength(1);
    await user.sees("Checked and saved");
    await user.go("/home", "Home");
    await user.sees("as a download");
  });

  test("Home says that there is no backup, and after a restore asks for a review", async () => {
    const { vault, user } = await signedInOwner();
    await user.go("/home", "Home");
    await user.sees("There is no backup yet");
    await vault.db.sql(
      "insert into audit (at, action, outcome, target) values (?, 'vault.restore', 'ok', 'backup:1700000000')",
      vault.clock.now,
    );
    await user.go("/activity", "Activity");
    await user.sees("The vault was restored from the backup of Nov");
    await user.go("/home", "Home");
    await user.sees("Review the agents and their rules");
    await user.inspect("home-restored");
  });

  test("Home says when the last good backup was, and why the next one failed", async () => {
    const { vault, user } = await signedInOwner({ vault: { backups: true } });
    await vault.host.upkeep();
    await expect.poll(async () => (await vault.get("/api/backup/status")).body.last_good_at).not.toBeNull();
    await user.go("/home", "Home");
    await user.sees("Last good backup");
    const folder = join(vault.db.folder, "backups");
    rmSync(folder, { recursive: true });
    writeFileSync(folder, "");
    await expect(vault.host.upkeep()).rejects.toThrow();
    await user.go("/export", "Export");
    await user.go("/home", "Home");
    await user.sees("COVAULT_BACKUP_DIR is not a folder");
    await user.inspect("home-backup-failed");
  });

  test("a file goes in at one tap for each 1,000 entries, and again offers to skip them", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Reader");
    const csv = (count) =>
      Buffer.from(`name,password\n${Array.from({ length: count }, (_, i) => `Site ${i},secret-${i}`).join("\n")}`);
    await choose(user, csv(1001));
    await page.getByLabel("Reader").check();
    await user.press("Import 1,001 entries");
    await user.approve("Import 1,000 entries.");
    await user.approve("Import 1 entry.");
    expect(ok(await vault.get("/api/entries/1001", agent)).fields).toEqual({ password: "secret-1000" });
    await user.heading("Entries");
    await choose(user, Buffer.concat([csv(3), Buffer.from("\nSite 3,another")]));
    await user.sees("Skip 3 entries that the vault already has");
    await user.sees("Updates password");
    await user.press("Import 1 entry");
    await user.approve("Site 3");
    await user.heading("Entries");
    expect(ok(await vault.get("/api/entries/4", agent)).fields).toEqual({ password: "another" });
  });

  test("a column is changed, one client is taken and a row is unticked, and a typed seed is hidden", async () => {
    const { vault, user, page } = await signedInOwner();
    const rows = ["Client,Name,Password,Box", "Acme,Router,one,ann", "Acme,Switch,two,bo", "Birch,Router,three,cy"];
    await choose(user, Buffer.from(rows.join("\n")));
    await user.sees("Birch - Router");
    await page.getByLabel("Which client's rows").selectOption("Acme");
    await user.heading("CSV: 2 entries");
    await page.getByRole("checkbox", { name: "Switch" }).uncheck();
    await page.getByLabel("Box", { exact: true }).selectOption("username");
    await page.getByRole("checkbox", { name: /Router.*username/ }).waitFor();
    await user.press("Import 1 entry");
    await user.approve("Import 1 entry.");
    await user.heading("Entries");

    await user.go("/entries/new", "New entry");
    await user.fill("Name", "Mail");
    await user.fill("Name of field 3", "2FA");
    await user.fill("Value of field 3", "JBSW Y3DP EHPK 3PXP");
    await user.press("Save");
    await user.approve("Create the entry “Mail”.");

    const stored = ok(await vault.get("/api/entries"));
    expect(stored.map(({ name }) => name).sort()).toEqual(["Mail", "Router"]);
    expect(ok(await vault.get("/api/entries/1")).fields).toEqual({ username: "ann", password: "one", client: "Acme" });
    expect(ok(await vault.get("/api/entries/2")).fields).toEqual({ "2FA": { use_only: true } });
  });

  test("ticks outlast any change of a column, and namesakes are told apart", async () => {
    const { vault, user, page } = await signedInOwner();
    const rows = ["Name,Username,Password,Box", "Router,ann,one,Acme", "Router,bo,two,Acme", "Switch,cy,three,Birch"];
    await choose(user, Buffer.from(rows.join("\n")));
    await page.getByRole("checkbox", { name: "Router · bo · Row 3" }).uncheck();
    const box = page.getByLabel("Box", { exact: true });
    await box.selectOption("client");
    await page.getByLabel("Which client's rows").selectOption("Birch");
    await user.heading("CSV: 1 entry");
    await box.selectOption("skip");
    await user.heading("CSV: 3 entries");
    await user.sees("This import does not store column 4 (Box), Router (row 3).");
    await user.inspect("import-namesakes");
    await user.press("Import 2 entries");
    await user.approve("Import 2 entries.");
    await user.sees("Keep the file: not all of it was stored.");
    expect(ok(await vault.get("/api/entries")).map(({ fields }) => fields.username)).toEqual(["ann", "cy"]);
  });

  test("a card is added beside its namesake, and the file may go only once every value is stored", async () => {
    const { user, page } = await withRecoveryCode();
    const visa = (cardholderName, number) => ({ name: "Visa", card: { cardholderName, number } });
    const chooseCards = (...items) => choose(user, Buffer.from(JSON.stringify({ items })));
    await chooseCards(visa("Ann", "4000-0001"));
    await user.press("Import 1 entry");
    await user.approve("Import 1 entry.");
    await user.sees("Now delete the file.");

    await chooseCards(visa("Bo", "4000-0002"));
    await user.sees("Added beside its namesake");
    await user.press("Cancel", page);
    await chooseCards(visa("Bo", "4000-0002"), visa("Ann", "4000-0003"));
    await user.sees("Cannot compare number");
    await user.sees("This import does not store the number of Visa (item 2).");
    await user.inspect("import-cards");
    await page.getByLabel("Skip 1 entry that the vault seems to have").uncheck();
    await user.press("Import 2 entries");
    await user.approve("Import 2 entries.");
    await user.sees("Imported 2 entries. Now delete the file.");
    await user.go("/entries/2", "Visa");
    expect(await user.reveal("number")).toBe("4000-0002");
  });

  test("a KeePass database and YAML are read under the content policy", async () => {
    const { user, page } = await signedInOwner();
    await choose(user, readFileSync("test/fixtures/kdbx/4-argon2id-chacha20.kdbx"));
    await page.getByLabel("Passphrase").fill("pâss word");
    await user.press("Open");
    await user.sees("Wiki");
    await user.press("Import 2 entries");
    await user.approve("Import 2 entries.");
    await user.heading("Entries");
    await choose(user, Buffer.from("kind: Secret\nmetadata: {name: billing}\nstringData: {pin: 0123}"));
    await user.sees("billing");
  });

  test("an export is in the age format, holds L3, and imports back whole", async () => {
    const { vault, user, page } = await withRecoveryCode();
    await choose(user, Buffer.from(JSON.stringify({ items: [{ name: "Card", card: { number: "4000-0566" } }] })));
    await user.press("Import 1 entry");
    await user.approve("Import 1 entry.");
    expect(user.sent.join()).not.toContain("4000-0566");
    const rich = {
      name: "Rich",
      fields: { a: "", key: { use_only: true, value: "inside" } },
      canary: true,
      broker: {
        base_url: "https://api.example.com",
        field: "key",
        auth: "basic",
        username_field: "a",
        preset: "git",
        archives: true,
        git: { push: ["refs/heads/agent/*"] },
      },
    };
    ok(await vault.signed("POST", "/api/entries", rich));

    await user.heading("Entries");
    await user.go("/export", "Export");
    for (const label of ["Passphrase", "Passphrase again"]) await user.fill(label, PASSPHRASE);
    await user.press("Export entries");
    const [download] = await Promise.all([page.waitForEvent("download"), user.approve("Export every entry")]);
    const file = readFileSync(await download.path());
    const decrypter = new Decrypter();
    decrypter.addIdentity({ unwrapFileKey });
    expect(JSON.parse(await decrypter.decrypt(file, "text")).entries[0].fields).toEqual({
      number: { tier: "L3", value: "4000-0566" },
    });

    const other = await withRecoveryCode();
    await choose(other.user, file);
    await other.user.fill("Passphrase", PASSPHRASE);
    await other.user.press("Open");
    await other.user.press("Import 2 entries", other.page);
    await other.user.approve("Sends “key” to https://api.example.com/");
    await other.user.press("Card", other.page);
    expect(await other.user.reveal("number")).toBe("4000-0566");
    expect(ok(await other.vault.signed("POST", "/api/entries/2/reveal"))).toMatchObject(rich);
  });
});
