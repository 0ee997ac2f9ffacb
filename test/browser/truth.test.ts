// The console says what is so, and says it before the tap.
import { expect, test } from "vitest";
import { consoleVault, inBrowser, signedInOwner, visitor } from "../support/browser.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { ok } from "../support/vault.ts";

inBrowser("what the console says", () => {
  test("an entry lists all who reach it, and the home page what needs attention", async () => {
    const { vault, user, page } = await signedInOwner();
    const { scope } = ok(await vault.signed("POST", "/api/scopes", { name: "Release" }));
    const entry = await vault.addEntry("Bank", { password: "one" }, scope);
    const member = await vault.addAgent("Member", { scopes: scope });
    await vault.addAgent("Tess", { all_access: true, expires_at: vault.clock.now + 2 * 86_400 });
    const borrower = await vault.addAgent("Borrower");
    await vault.addAgent("Stranger");
    const ask = { kind: "access", entries: ["Bank"], reason: "To pay", ttl_seconds: 3600 };
    const { id } = ok(await vault.call("POST", "/api/requests", { token: borrower.token, body: ask }));
    ok(await vault.signed("POST", `/api/requests/${id}/approve`, { entry_ids: [entry.id] }));

    await user.go(`/entries/${entry.id}`, "Bank");
    const readers = page.locator("section", { hasText: "Who reaches it" }).last();
    await readers.getByText("by a lease").waitFor();
    expect((await readers.locator("li").allInnerTexts()).map((text) => text.replace(/\s+/g, " "))).toEqual([
      "Owner has all-access",
      "Member through “Release”",
      expect.stringMatching(/^Tess Expires .* has all-access$/),
      expect.stringMatching(/^Borrower by a lease that ends in /),
    ]);
    await user.sees("All-access agents reach every entry: Owner, Tess");

    const lent = await vault.addEntry("Lent");
    const second = ok(await vault.call("POST", "/api/requests", { token: borrower.token, body: ask }));
    ok(await vault.signed("POST", `/api/requests/${second.id}/approve`, { entry_ids: [lent.id] }));
    await user.go(`/entries/${lent.id}`, "Lent");
    await readers.getByText("by a lease").waitFor();
    expect(await page.locator(".entry-pane").innerText()).not.toContain("All-access only");

    const change = { kind: "change", method: "DELETE", path: `/api/entries/${lent.id}` };
    ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body: change }));
    ok(await vault.get(`/api/entries/${entry.id}`, member));
    ok(await vault.signed("DELETE", `/api/agents/${member.id}`));
    ok(await vault.signed("PUT", `/api/agents/${borrower.id}`, { locked: true }));
    await page.goto("about:blank");
    await page.goto(vault.url);
    await user.press("Sign in with your key");
    for (const text of ["“Member” is deleted", "“Borrower” is locked", "“Tess” expires", "no recovery code"])
      await user.sees(text);
    await user.sees("Wants to delete an entry");

    ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { fields: { password: "two" } }));
    ok(await vault.signed("POST", `/api/entries/${entry.id}/rollback`, { to_version: 1 }));
    await user.go(`/entries/${entry.id}/history`, "History");
    await user.sees("Rolled back password");
  });

  test("the list names a few of the all-access agents, and none that is locked", async () => {
    const { vault, user, page } = await signedInOwner();
    const locked = await vault.addAgent("Locked", { all_access: true });
    ok(await vault.signed("PUT", `/api/agents/${locked.id}`, { locked: true }));
    for (const name of ["A", "B", "C", "D", "E"]) await vault.addAgent(name, { all_access: true });
    await vault.addEntry("Bank");
    await user.go("/entries", "Entries");
    expect(await page.locator(".all-access").innerText()).toMatch(/: Owner, A, B, C and 2 more$/);
    expect(await user.violations()).toEqual([]);
  });

  test("the editor refuses before the tap, saves on Enter, and keeps its draft over a sign-in", async () => {
    const { vault, user, page } = await signedInOwner();
    await page.clock.install();
    await user.signIn("/entries/new");
    await page.getByLabel("One-time code").check();
    await user.fill("Name", "Mail");
    await user.fill("Value of field 1", "ann ");
    await user.sees("This value ends with white space");
    await user.press("Remove it");
    await user.fill("Value of field 2", "123 456");
    await page.keyboard.press("Enter");
    await user.sees("No codes can be made");
    expect(await page.locator("dialog").count()).toBe(0);
    await user.fill("Value of field 2", "MFRGGZDFMZTWQ2LK");

    await page.clock.fastForward("09:10");
    await user.sees("You will be signed out in a minute");
    await page.clock.fastForward("01:00");
    await user.sees("get your unsaved changes back");
    await user.press("Sign in with your key");
    await page.getByLabel("Value of field 2").press("Enter");
    await user.approve("Create the entry “Mail”");
    await user.heading("Mail");
    const { fields } = ok(await vault.signed("POST", "/api/entries/1/reveal"));
    expect(fields).toEqual({ username: "ann", totp: { use_only: true, value: "MFRGGZDFMZTWQ2LK" } });
  });

  test("a form in a dialog comes back after a sign-in, whichever page is then open", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Builder");
    const body = { kind: "access", entries: ["Missing"], reason: "To build", ttl_seconds: 3600 };
    const request = ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    await page.clock.install();
    await user.signIn("/agents");
    const dialog = page.locator("dialog");

    async function typeAndIdle(button, label) {
      await user.press(button);
      await dialog.getByLabel(label, { exact: true }).fill("Half typed");
      await page.clock.fastForward("10:10");
      await user.sees("get your unsaved changes back");
      expect(await dialog.count()).toBe(0);
    }

    for (const [path, button, label] of [
      ["/agents", "New agent", "Name"],
      ["/registration", "New key", "Name"],
      ["/webhooks", "New webhook", "URL"],
      [`/requests/${request.id}`, "Type it in", "Value"],
      [`/agents/${agent.id}`, "Trust a job", "Branch"],
    ]) {
      await page.goto(`${vault.url}/#${path}`);
      await typeAndIdle(button, label);
      await user.press("Sign in with your key");
      expect(await dialog.getByLabel(label, { exact: true }).inputValue(), button).toBe("Half typed");
      await user.press("Cancel");
    }

    // The edit goes on top of a change that was made while its user was away, and does not undo it.
    await typeAndIdle("Edit", "Name");
    ok(await vault.signed("PUT", `/api/agents/${agent.id}`, { max_entries_per_hour: 5 }));
    await user.press("Sign in with your key");
    await user.press("Save");
    await user.sees("This agent changed while you were editing it");
    await user.press("Save");
    await user.approve("Change “Builder”.");
    expect(ok(await vault.get(`/api/agents/${agent.id}`))).toMatchObject({
      name: "Half typed",
      max_entries_per_hour: 5,
    });

    await typeAndIdle("Trust a job", "Branch");
    await page.goto(`${vault.url}/#/entries/new`);
    await user.press("Sign in with your key");
    expect(await dialog.getByLabel("Branch").inputValue()).toBe("Half typed");
    await user.press("Cancel");
    await user.heading("New entry");
    expect(await page.getByText("Your unsaved changes are back.").count()).toBe(0);
  });

  test("a kept dialog does not come back over a new recovery code", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    const { page } = user;
    await page.clock.install();
    await page.goto(`${vault.url}/#setup=${SETUP_CODE}`);
    await user.press("Enrol hardware key");
    const code = await user.saveRecoveryCode();
    await user.signIn("/agents");
    await user.press("New agent");
    await user.fill("Name", "Half typed");
    await page.clock.fastForward("10:10");
    await user.sees("get your unsaved changes back");

    await user.lose(user.key);
    await user.newKey();
    await user.press("Lost your keys? Use the recovery code");
    await user.fill("Recovery code", code);
    await user.press("Enrol hardware key");
    await user.heading("Save your new recovery code");
    expect(await page.locator("dialog").count()).toBe(0);
  });
});
