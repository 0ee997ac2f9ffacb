import { expect, test } from "vitest";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

inBrowser("entries", () => {
  test("are created, read on request, edited, rolled back, trashed and restored", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Deploy CI");
    await user.go("/entries/new", "New entry");
    await user.fill("Name", "Registry");
    await user.fill("Value of field 1", "deployer");
    await user.press("Generate a password for field 2");
    await user.fill("Name of field 3", "totp");
    await user.fill("Value of field 3", "JBSW Y3DP EHPK 3PXP");
    await user.press("Add field");
    await user.fill("Name of field 4", "api_key");
    await user.fill("Value of field 4", "kept-inside");
    await page.getByLabel("Kind of field 4").selectOption("Use-only");
    await page.getByLabel("Deploy CI").check();
    await user.press("Save");
    expect(await user.approve("Create the entry “Registry”.")).toMatch(/“api_key” \(use-only\)/);
    const { fields } = ok(await vault.get("/api/entries/1", agent));
    expect(fields).toMatchObject({
      username: "deployer",
      password: expect.stringMatching(/^\S{24}$/),
      api_key: { use_only: true },
    });

    await user.row("password").waitFor();
    expect(await page.content()).not.toContain("deployer");
    await user.press("Copy password");
    await user.sees("Copied password.");
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(fields.password);
    expect(await user.reveal("username")).toBe("deployer");
    await user.press("Show totp");
    await user.sees(/^\d{6}$/);
    await user.press("Show api_key");
    await user.approve("Reveal all the values of “Registry”");
    await user.sees("kept-inside");

    await user.press("Edit");
    await user.fill("Value of field 2", "second");
    await user.press("Remove field 1");
    await user.press("Save");
    expect(await user.approve("Save changes to “Registry”.")).toMatch(/Removes\s+“username”/);
    expect(await user.reveal("password")).toBe("second");
    await user.press("History");
    await user.press("Roll back", user.row("Version 1"));
    await user.approve("from version 1");
    expect(ok(await vault.get("/api/entries/1", agent)).fields).toEqual(fields);

    await user.go("/entries/1", "Registry");
    await user.press("Delete");
    await user.approve("Move “Registry” to the trash.");
    await user.sees("No entries yet.");
    await user.press("Trash");
    await user.press("Restore");
    await user.approve("Restore “Registry”");
    await user.sees("The trash is empty.");
    ok(await vault.get("/api/entries/1", agent));
  });

  test("a cancelled tap, a failed tap and a colliding edit lose nothing typed", async () => {
    const { vault, user, page } = await signedInOwner();
    const { id } = await vault.addEntry("Shared", { username: "old", password: "old", notes: "old" });
    await user.go(`/entries/${id}/edit`, "Edit entry");
    await user.fill("Value of field 2", "mine");
    await user.fill("Value of field 3", "my note");
    await user.press("Save");
    await user.heading("Approve with your key");
    await page.evaluate(() => {
      navigator.credentials.get = () => {
        delete navigator.credentials.get;
        return Promise.reject(new DOMException("cancelled", "NotAllowedError"));
      };
    });
    await user.press("Approve");
    await user.sees("Nothing was changed.");
    await user.press("Cancel");
    expect(await page.getByLabel("Value of field 2").inputValue()).toBe("mine");

    await user.press("Agents");
    await user.heading("Discard your changes?");
    await user.press("Keep editing");

    const theirs = { username: "theirs", password: "old", notes: "their note", added: "new" };
    ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: theirs }));
    await user.press("Save", page);
    await user.sees("You both changed “notes”");
    await user.press("Save");
    await user.approve("Save changes");
    expect(ok(await vault.get(`/api/entries/${id}`)).fields).toEqual({ ...theirs, password: "mine", notes: "my note" });
  });

  test("markup and a javascript: URL stay text", async () => {
    const { vault, user, page } = await signedInOwner();
    const markup = '<img src=x onerror="alert(1)">';
    const agent = await vault.addAgent(markup);
    await vault.addEntry(
      markup,
      { url: "javascript:alert(1)", notes: `<script>alert(1)</script>`, site: "https://example.com/" },
      agent.scope,
    );
    await user.go("/entries/1", markup);
    expect([await user.reveal("url"), await user.reveal("notes")]).toEqual([
      "javascript:alert(1)",
      "<script>alert(1)</script>",
    ]);
    await user.reveal("site");
    expect(await page.locator(".field-value a").allInnerTexts()).toEqual(["https://example.com/"]);
    for (const [path, heading] of [
      ["/entries", "Entries"],
      ["/access", "Who reaches what"],
      ["/activity", "Activity"],
    ]) {
      await user.go(path, heading);
      await page.locator("main :is(li, th)", { hasText: markup }).first().waitFor();
      expect(await page.locator("img, main script").count()).toBe(0);
    }
  });

  test("a large vault is searched and walked by keyboard, and only a namesake's labels are read", async () => {
    const { vault, user, page } = await signedInOwner();
    const entries = Array.from({ length: 997 }, (_, i) => ({ name: `Host ${i}`, fields: { password: `secret-${i}` } }));
    entries.push(
      { name: "Mail", fields: { username: "ann", url: "https://mail.example.com/in", password: "a", folder: "Acme" } },
      { name: "Mail", fields: { username: "bob", url: "imap://bob:hunter2@example.com", folder: "Acme" } },
      { name: "Wiki", fields: { username: "cy", folder: "Acme" } },
    );
    ok(await vault.signed("POST", "/api/import", { entries }));
    const reads = () =>
      vault.db.sql("select entry_id, fields from audit where how is not null and action <> 'entry.import' order by 1");
    const names = () => page.locator(".entry-name").allInnerTexts();

    await page.keyboard.press("Control+k");
    await user.sees("1,000 entries");
    expect((await names()).length).toBeLessThan(40);
    await page.keyboard.type("host 98");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await user.heading("Host 198");
    await user.row("password").waitFor();
    await page.keyboard.press("Tab");
    expect(await page.evaluate(() => document.activeElement.textContent)).toBe("Edit");
    expect(await reads()).toEqual([]);

    await page.keyboard.press("/");
    await page.keyboard.type("acme");
    await user.sees("3 of 1,000 entries");
    await user.sees("ann · mail.example.com");
    await user.sees(/^bob$/);
    expect(await reads()).toEqual([
      { entry_id: 998, fields: "0,1" },
      { entry_id: 999, fields: "0" },
    ]);

    await page.setViewportSize({ width: 375, height: 667 });
    await user.press("Entries", page.locator(".entry-pane"));
    await user.fill("Search entries", "host");
    await user.sees("997 of 1,000 entries");
    await page.evaluate(() => scrollTo(0, 29_000));
    const row = page.getByRole("link", { name: "Host 500" });
    const place = await row.boundingBox();
    await row.click();
    await user.heading("Host 500");
    expect(await names()).toEqual([]);
    await page.goBack();
    await expect.poll(() => row.boundingBox()).toEqual(place);
    expect(await page.getByLabel("Search entries").inputValue()).toBe("host");
    expect(page.url()).toBe(`${vault.url}/#/entries`);
  });

  test("many are shared, unshared or trashed with one tap, from the list or an agent's page", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Deploy CI");
    const entries = Array.from({ length: 20 }, (_, i) => ({ name: `Host ${i + 1}`, fields: { password: "made-up" } }));
    entries.push({ name: "Lent", fields: { token: "made-up" } });
    ok(await vault.signed("POST", "/api/import", { entries }));
    const body = { kind: "access", entries: ["Lent"], reason: "To deploy", ttl_seconds: 3600 };
    const request = ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    ok(await vault.signed("POST", `/api/requests/${request.id}/approve`, { entry_ids: [21], ttl_seconds: 3600 }));
    const reached = async () => ok(await vault.get("/api/entries?view=meta", agent)).length;

    await user.go("/entries", "Entries");
    await page.getByLabel("Select Host 1", { exact: true }).click();
    await page.getByLabel("Select Host 15").click({ modifiers: ["Shift"] });
    const before = await user.signatures();
    await user.press("Share");
    await page.getByRole("checkbox", { name: "Deploy CI" }).check();
    await user.press("Share");
    await user.approve("Change who reaches 15 entries.");
    expect([await reached(), await user.signatures()]).toEqual([16, before + 1]);

    await page.getByLabel("Reached by").selectOption("Deploy CI");
    await user.sees("16 of 21 entries");
    await page.getByLabel("Kind").selectOption("Keys and tokens");
    await user.row("Lent").getByText("Lease: Deploy CI").waitFor();
    expect(await user.row("Lent").innerText()).not.toContain("All-access only");
    await page.getByLabel("Kind").selectOption("Logins");
    await page.getByLabel("Select all that match").check();
    await user.press("Unshare");
    await page.getByRole("checkbox", { name: "Deploy CI" }).check();
    await user.press("Unshare");
    await user.approve("Change who reaches 15 entries.");
    expect(await reached()).toBe(1);

    await user.go(`/agents/${agent.id}`, "Deploy CI");
    await user.press("Add entries");
    await user.fill("Search entries", "host 2");
    await user.sees("3 of 21 entries");
    await page.getByLabel("Select all that match").check();
    await user.press("Share 3 entries");
    await user.approve("Change who reaches 3 entries.");
    await user.sees("It reaches 4 entries.");

    await user.go("/entries", "Entries");
    await user.sees("3 of 21 entries");
    await page.getByLabel("Select all that match").check();
    await user.press("Delete selected");
    await user.approve("Move 3 entries to the trash.");
    expect(ok(await vault.get("/api/trash")).map(({ id }) => id)).toEqual([2, 12, 20]);
  });
});
