import { expect, test } from "vitest";
import { consoleVault, inBrowser, signedInOwner, visitor } from "../support/browser.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { ok } from "../support/vault.ts";

const CARD = "4000-0566-5566-5556";

/** Notes all key material that the page handles: PRF outputs, the L3 key, the recovery code, and what derives from them. */
async function watchKeyMaterial(user) {
  const seen = [];
  await user.page.exposeFunction("noteMaterial", (bytes) => seen.push(Buffer.from(bytes)));
  await user.page.addInitScript(() => {
    const importKey = crypto.subtle?.importKey.bind(crypto.subtle);
    if (!importKey) return;
    crypto.subtle.importKey = (format, material, ...rest) => {
      window.noteMaterial([...material]);
      return importKey(format, material, ...rest);
    };
  });
  return seen;
}

async function setUp(user) {
  await user.page.goto(`${user.url}/#setup=${SETUP_CODE}`);
  await user.fill("Name this key", "First key");
  await user.press("Enrol hardware key");
  const token = await user.shown("owner token");
  const code = await user.saveRecoveryCode();
  await user.press("Skip to the console");
  return { token, code };
}

async function typeCard(user, name = "Card") {
  await user.go("/entries/new", "New entry");
  await user.fill("Name", name);
  for (const [i, field, value] of [
    [1, "number", CARD],
    [2, "pin", "pin-8341"],
  ]) {
    await user.fill(`Name of field ${i}`, field);
    await user.fill(`Value of field ${i}`, value);
    await user.page.getByLabel(`Kind of field ${i}`).selectOption("Hardware-only");
  }
  await user.press("Save");
}

/**
 * Makes the page stand in for several browsers. In browser 0 every key gives its true PRF output. In each other one,
 * the key with this credential id gives an output of that browser's own. Returns a function that signs in at one.
 */
async function browsersThatDiffer(user, credentialId) {
  await user.page.addInitScript((credentialId) => {
    if (!window.PublicKeyCredential) return;
    const real = PublicKeyCredential.prototype.getClientExtensionResults;
    PublicKeyCredential.prototype.getClientExtensionResults = function () {
      const results = real.call(this);
      const output = this.id === credentialId && results.prf?.results?.first;
      if (!output) return results;
      const first = new Uint8Array(output).map((byte) => byte ^ Number(localStorage.browser)).buffer;
      return { prf: { results: { first } } };
    };
  }, credentialId);
  return async (browser, path) => {
    await user.page.evaluate((browser) => localStorage.setItem("browser", browser), browser);
    await user.signIn(path);
  };
}

inBrowser("L3 and recovery", () => {
  test("L3 opens with a second key, on an invited device and after losing everything, and never leaves the browser", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    const material = await watchKeyMaterial(user);
    const { token, code } = await setUp(user);
    await typeCard(user);
    await user.approve("“number” (hardware-only)");
    expect(ok(await vault.get("/api/entries/1", { token })).fields.number.tier).toBe("L3");

    await user.go("/keys", "Hardware keys");
    await user.press("Remove");
    await user.sees("This removes the last key that opens hardware-only fields.");
    await user.press("Approve");
    await user.sees("without an admin that has a hardware key");
    await user.press("Cancel");
    await user.press("Add a key", user.page);
    await user.approve("Add another hardware key of yours.");
    const spare = await user.newKey();
    await user.fill("Name this key", "Spare");
    await user.press("Enrol hardware key");
    await user.row("Spare").getByText("Opens hardware-only fields").waitFor();
    await user.lose(user.key);
    await user.signIn("/entries/1");
    expect(await user.reveal("number")).toBe(CARD);

    await user.go("/keys", "Hardware keys");
    await user.press("Rename", user.row("First key"));
    await user.fill("Name", "Lost key");
    await user.press("Save");
    await user.approve("“Lost key”");
    await user.press("Invite by link", user.page);
    await user.press("Make the link");
    await user.approve("Opens hardware-only fields");
    const phone = await visitor(vault.url);
    await phone.page.goto(await user.shown("invite link"));
    await phone.press("Enrol hardware key");
    await phone.heading("Hardware keys");
    await phone.signIn("/entries/1");
    expect(await phone.reveal("pin")).toBe("pin-8341");

    await user.lose(spare);
    await user.newKey();
    await user.page.reload();
    await user.press("Lost your keys? Use the recovery code");
    await user.fill("Recovery code", "0".repeat(32));
    await user.press("Enrol hardware key");
    await user.sees("The code is wrong");
    await user.fill("Recovery code", code.toLowerCase().replaceAll("-", " "));
    await user.press("Enrol hardware key");
    const owner = { token: await user.shown("owner token") };
    expect(await user.saveRecoveryCode()).not.toBe(code);
    await user.signIn("/entries/1");
    expect(await user.reveal("number")).toBe(CARD);
    expect((await vault.get("/api/whoami", { token })).status).toBe(401);
    expect(ok(await vault.get("/api/webauthn/credentials", owner))).toHaveLength(1);
    await user.go("/activity", "Activity");
    await user.sees("used the recovery code");

    const sent = [...user.sent, ...phone.sent].join("\n");
    const assertions = [...sent.matchAll(/"x-webauthn-assertion":"([^"]+)"/g)].map(([, text]) =>
      Buffer.from(text, "base64url"),
    );
    const everything = sent + assertions.join() + JSON.stringify(await vault.db.dump());
    expect(new Set(material.map(String)).size).toBeGreaterThan(10);
    const secrets = [...material, ...[CARD, "pin-8341", code].map((text) => Buffer.from(text))];
    for (const secret of secrets) {
      for (const encoding of ["utf8", "hex", "base64url", "base64"])
        expect(everything.includes(secret.toString(encoding))).toBe(false);
    }
    expect(everything).not.toMatch(/clientExtensionResults|"prf"/);
  });

  test("no L3 field is written before a recovery code exists, and swapped ciphertexts are detected", async () => {
    const { vault, user } = await signedInOwner();
    await typeCard(user);
    await user.heading("Set a recovery code first");
    await user.press("Cancel");
    await user.sees("Hardware-only fields are locked, so this entry was not saved.");
    await user.press("Save");
    await user.press("Set a code", user.page);
    await user.saveRecoveryCode();
    await user.approve("Set a new recovery code.");
    await user.approve("Create the entry “Card”.");
    await typeCard(user, "Other card");
    await user.approve("Create the entry “Other card”.");

    const [one, other] = ok(await vault.get("/api/entries"));
    const fields = { number: one.fields.pin, pin: other.fields.pin };
    ok(await vault.signed("PUT", "/api/entries/1", { fields, l3_context: other.l3_context }));
    await user.signIn("/entries/1");
    for (const field of ["number", "pin"]) {
      await user.press(`Show ${field}`);
      await user.sees(`The hardware-only value of “${field}” does not open`);
    }
    await user.go("/entries/2/edit", "Edit entry");
    await user.fill("Name of field 2", "");
    await user.page.keyboard.type("totp_backup");
    await user.press("Save");
    await user.approve("“totp_backup” (hardware-only)");
    expect(await user.reveal("totp_backup")).toBe("pin-8341");
  });

  test("a key without PRF signs, is told that it cannot open L3, and the recovery code unlocks", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url, { key: { prf: false } });
    const { code } = await setUp(user);
    await user.signIn("/keys");
    await user.sees("it cannot open hardware-only fields");
    await typeCard(user);
    await user.fill("Recovery code", code);
    await user.press("Unlock with the code");
    await user.approve("Create the entry “Card”.");
    expect(await user.reveal("number")).toBe(CARD);
  });

  test("a key whose PRF output differs between browsers is told why, and gains a wrap for each", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    const { token, code } = await setUp(user);
    await typeCard(user);
    await user.approve("Create the entry “Card”.");
    const firstKey = async () =>
      ok(await vault.get("/api/webauthn/credentials", { token })).find(({ name }) => name === "First key");
    const { id, l3_wrap: firstWrap } = await firstKey();
    const signInAt = await browsersThatDiffer(user, id);
    async function unlockWith(recoveryCode) {
      await user.fill("Recovery code", recoveryCode);
      await user.press("Unlock with the code");
    }

    // With the recovery code, on the way to a value.
    await signInAt(1, "/entries/1");
    await user.press("Show number");
    await user.sees("it gives this browser a different secret");
    await unlockWith("0".repeat(32));
    await user.sees("That is not this vault's recovery code.");
    await unlockWith(code);
    await user.approve("Let the hardware key “First key” open hardware-only fields in this browser.");
    await user.sees(CARD);

    // A new recovery code leaves the wraps as they are.
    await user.go("/keys", "Hardware keys");
    await user.press("Replace code");
    const newCode = await user.saveRecoveryCode();
    await user.approve("Set a new recovery code.");
    for (const browser of [1, 0]) {
      await signInAt(browser, "/entries/1");
      expect(await user.reveal("number")).toBe(CARD);
    }

    // With another key.
    await user.go("/keys", "Hardware keys");
    await user.press("Add a key");
    await user.approve("Add another hardware key of yours.");
    const spare = await user.newKey();
    await user.fill("Name this key", "Spare");
    await user.press("Enrol hardware key");
    await user.row("Spare").waitFor();
    await user.use(user.key);
    await signInAt(2, "/keys");
    await user.row("First key").getByText("Not in this browser").waitFor();
    await user.inspect("wrap-keys");
    await user.press("Let it open them here");
    await user.sees("Keys to try: Spare.");
    await user.inspect("wrap-unlock");
    await user.use(spare);
    await user.press("Unlock with another key");
    await user.approve("In one more browser");
    await user.page.getByText("Not in this browser").waitFor({ state: "detached" });
    await user.lose(spare);
    await user.use(user.key);

    // Unlocking alone stores nothing, and the wrap can be added afterwards.
    await signInAt(3, "/keys");
    await user.press("Unlock");
    await user.page.getByLabel("Let it open them in this browser from now on").uncheck();
    await unlockWith(newCode);
    await user.sees("Open until this session ends.");
    expect((await firstKey()).l3_wraps).toHaveLength(3);
    await user.press("Let it open them here");
    await user.approve("In one more browser");

    // At the limit, the earliest that was added makes room.
    await signInAt(4, "/keys");
    await user.press("Let it open them here");
    await unlockWith(newCode);
    await user.sees("at most 4 browsers");
    await user.inspect("wrap-full");
    await user.approve("in place of the earliest");
    expect(await firstKey()).toMatchObject({ l3_wrap: firstWrap, l3_wraps: { length: 4 } });
    for (const browser of [0, 2, 3, 4]) {
      await signInAt(browser, "/entries/1");
      expect(await user.reveal("number")).toBe(CARD);
    }
    await signInAt(1, "/keys");
    await user.sees("Not in this browser");
  });

  test.each([
    ["only at sign-in gets a second tap", "create", "Opens hardware-only fields"],
    ["that is empty derives no key", "always", "Cannot open hardware-only fields"],
  ])("a key with PRF output %s", async (_, when, badge) => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    await user.page.addInitScript((when) => {
      if (!window.PublicKeyCredential) return;
      const real = PublicKeyCredential.prototype.getClientExtensionResults;
      PublicKeyCredential.prototype.getClientExtensionResults = function () {
        if (when === "always") return { prf: { enabled: true, results: { first: new ArrayBuffer(0) } } };
        return this.response.attestationObject ? { prf: { enabled: true } } : real.call(this);
      };
    }, when);
    await setUp(user);
    await user.signIn("/keys");
    await user.row("First key").getByText(badge, { exact: true }).waitFor();
    expect(
      await user
        .row(/^Hardware-only fields/)
        .locator(".badge")
        .last()
        .innerText(),
    ).toBe(when === "create" ? "Unlocked" : "Locked");
  });
});
