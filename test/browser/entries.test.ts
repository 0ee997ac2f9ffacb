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
});
