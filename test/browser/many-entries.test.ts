// The list of entries, as the owner of a large vault uses it.
import { expect, test } from "vitest";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

const hosts = (length) =>
  Array.from({ length }, (_, i) => ({ name: `Host ${i + 1}`, fields: { password: "made-up" } }));

async function ownerOf(entries, options) {
  const owner = await signedInOwner(options);
  ok(await owner.vault.signed("POST", "/api/import", { entries }));
  return {
    ...owner,
    names: () => owner.page.locator(".entry-name").allInnerTexts(),
    focused: () => owner.page.evaluate(() => document.activeElement.textContent),
    reads: () =>
      owner.vault.db.sql(
        "select entry_id, fields from audit where how is not null and action <> 'entry.import' order by 1",
      ),
    taps: () => owner.user.sent.filter((request) => /^POST \S+\/challenge /.test(request)).length,
  };
}

inBrowser("many entries", () => {
  test("1,000 are searched and walked by keyboard, with few drawn and no value read", async () => {
    const { user, page, names, focused, reads } = await ownerOf(hosts(1000));
    await page.keyboard.press("Control+k");
    await user.sees("1,000 entries");
    expect((await names()).length).toBeLessThan(40);
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("End");
    await expect.poll(focused).toBe("Host 1000");
    expect((await names()).length).toBeLessThan(40);

    await page.keyboard.press("/");
    await expect.poll(() => page.locator("input[type=search]:focus").count()).toBe(1);
    await page.keyboard.type("host 98");
    await user.sees("20 of 1,000 entries");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await user.heading("Host 198");
    await user.row("password").waitFor();
    expect(await page.locator(".entry-name[aria-current]").innerText()).toBe("Host 198");
    await page.keyboard.press("Tab");
    expect(await focused()).toBe("Edit");

    // The entry that is open matches too, but is not the first.
    await user.fill("Search entries", "host 19");
    await page.keyboard.press("Enter");
    await user.heading("Host 19");
    expect(await reads()).toEqual([]);
  });

  test("more than 1,000 take a tap for each thousand, and the sentence stays in view", async () => {
    const { vault, user, page } = await ownerOf(hosts(1000));
    await vault.addEntry("Wiki", { password: "made-up" });
    await user.go("/entries", "Entries");
    await page.getByLabel("Select all that match").check();
    await user.press("Delete selected");
    await user.sees("This is tap 1 of 2, for 1,001 entries in all.");
    expect(await page.locator("dialog[open]").evaluate((box) => box.scrollHeight - box.clientHeight)).toBe(0);
    expect(await user.violations()).toEqual([]);
    await user.approve("Move 1,000 entries to the trash.");
    await user.sees("This is tap 2 of 2");
    await user.press("Cancel");
    await user.sees("Trashed 1,000 entries, and left the rest as they were.");
    expect(ok(await vault.get("/api/entries?view=meta")).map(({ name }) => name)).toEqual(["Wiki"]);
  });

  test("Back keeps the search and the place on a phone, and signing out forgets them", async () => {
    const { vault, user, page, names } = await ownerOf([...hosts(200), { name: "Wiki", fields: {} }]);
    await page.setViewportSize({ width: 375, height: 667 });
    await user.go("/entries", "Entries");
    await user.sees("This vault has no recovery code.");
    await user.fill("Search entries", "host");
    await user.sees("200 of 201 entries");
    await page.evaluate(() => scrollTo(0, 5800));
    const row = page.getByRole("link", { name: "Host 100" });
    const place = await row.boundingBox();
    await row.click();
    await user.heading("Host 100");
    expect(await names()).toEqual([]);

    await page.goBack();
    expect(await row.boundingBox()).toEqual(place);
    expect(await page.getByLabel("Search entries").inputValue()).toBe("host");
    expect(page.url()).toBe(`${vault.url}/#/entries`);

    await user.press("Sign out");
    await user.press("Sign in with your key");
    await user.sees(/^201 entries/);
    expect(await page.getByLabel("Search entries").inputValue()).toBe("");
  });

  test("folders are searched, and of namesakes only the username and a harmless URL are read", async () => {
    const { user, page, reads } = await ownerOf([
      { name: "Mail", fields: { username: "ann", url: "https://mail.example.com/in", password: "a", folder: "Acme" } },
      { name: "mail", fields: { username: "bob", url: "imap://bob:hunter2@example.com", folder: "Acme" } },
      { name: "Wiki", fields: { username: "cy", folder: "Acme" } },
      { name: "Bank", fields: { username: "di" } },
    ]);
    await user.go("/entries", "Entries");
    await user.fill("Search entries", "acme");
    await user.sees("3 of 4 entries");
    await user.sees("ann · mail.example.com");
    await user.sees(/^bob · entry 2$/);
    expect(await reads()).toEqual([
      { entry_id: 1, fields: "0,1" },
      { entry_id: 2, fields: "0" },
    ]);

    await user.fill("Search entries", "%(");
    await user.sees("No entry matches.");
    expect(await page.getByRole("alert").allInnerTexts()).toEqual([]);
  });

  test("a search shows its first matches at once, and is selected only when it is whole", async () => {
    const entries = hosts(1000).map(({ name }) => ({ name, fields: { username: "admin" } }));
    const { vault, user, page, names } = await ownerOf(entries);
    await vault.addEntry("Last host", { username: "admin" });
    let sendSecondPage;
    const mayGo = new Promise((resolve) => {
      sendSecondPage = resolve;
    });
    await page.route(/\/api\/search\?.*after=/, (route) => mayGo.then(() => route.continue()));
    await user.go("/entries", "Entries");
    await user.sees(/^1,001 entries/);

    await user.fill("Search entries", "admin");
    await user.sees("Searching…");
    await expect.poll(names).toContain("Host 1");
    expect(await page.getByLabel("Select all that match").isDisabled()).toBe(true);
    sendSecondPage();
    await user.sees(/^1,001 entries/);
  });

  test("they are sorted by name or by date", async () => {
    const clock = { now: Math.floor(Date.now() / 1000) };
    const entries = ["Host 10", "apple", "Host 9"].map((name) => ({ name, fields: {} }));
    const { vault, user, page, names } = await ownerOf(entries, { vault: { clock } });
    clock.now += 5;
    await vault.addEntry("Zebra", { password: "made-up" });
    clock.now += 5;
    ok(await vault.signed("PUT", "/api/entries/1", { fields: { password: "made-up" } }));

    await user.go("/entries", "Entries");
    for (const [order, expected] of [
      ["By name", ["apple", "Host 9", "Host 10", "Zebra"]],
      ["Last changed", ["Host 10", "Zebra", "apple", "Host 9"]],
      ["Newest", ["Zebra", "apple", "Host 9", "Host 10"]],
      ["Longest unchanged", ["apple", "Host 9", "Zebra", "Host 10"]],
    ]) {
      await page.getByLabel("Order").selectOption(order);
      await expect.poll(names).toEqual(expected);
    }
  });

  test("a selection is shared, unshared or trashed with one tap, from the list or an agent's page", async () => {
    const { vault, user, page, taps } = await ownerOf([...hosts(20), { name: "Lent", fields: { token: "made-up" } }]);
    const agent = await vault.addAgent("Deploy CI");
    const body = { kind: "access", entries: ["Lent"], reason: "To deploy", ttl_seconds: 3600 };
    const request = ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    ok(await vault.signed("POST", `/api/requests/${request.id}/approve`, { entry_ids: [21], ttl_seconds: 3600 }));
    const reached = async () => ok(await vault.get("/api/entries?view=meta", agent)).length;

    await user.go("/entries", "Entries");
    await page.getByLabel("Select Host 1", { exact: true }).click();
    await page.getByLabel("Select Host 15").click({ modifiers: ["Shift"] });
    await user.sees("15 selected");
    expect(await user.violations()).toEqual([]);
    const before = taps();
    await user.press("Share");
    await page.getByRole("checkbox", { name: "Deploy CI" }).check();
    await user.press("Share");
    await user.approve("Change who reaches 15 entries.");
    expect([await reached(), taps()]).toEqual([16, before + 1]);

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
    expect(await user.violations()).toEqual([]);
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
