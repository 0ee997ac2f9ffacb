// Lists that can be finished, things that can be told apart, and pages that stay true.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { inBrowser, signedInOwner, visitor } from "../support/browser.ts";
import { cliFor } from "../support/cli.ts";
import { mockServer } from "../support/mock-server.ts";
import { ok } from "../support/vault.ts";

const comeBack = (page) => page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
const names = (page) => page.locator(".entry-name").allInnerTexts();

inBrowser("lists", () => {
  test("the list to rotate is true in the console and the CLI, and can be emptied", async () => {
    const { vault, user, page } = await signedInOwner();
    const body = { agent_name: "Laptop", entries: [{ name: "shop", fields: { KEY: "moved" } }] };
    const { code, key } = ok(await vault.call("POST", "/api/pairings", { body }));
    ok(await vault.signed("POST", `/api/pairings/${code}/approve`, {}));
    const { token } = ok(await vault.call("POST", "/api/pairings/result", { headers: { "X-API-Key": key } }));
    const agent = { ...ok(await vault.get("/api/whoami", { token })), token };
    await vault.addEntry("Wiki", { host: "wiki.example.com", notes: "Ask Zoe" }, agent.scope);
    await vault.addEntry("Mail", { username: "zoe", key: { use_only: true, value: "k" } }, agent.scope);
    await vault.addEntry("Hidden", { key: { use_only: true, value: "k" } }, agent.scope);
    ok(await vault.get("/api/entries", agent));
    const decoy = ok(await vault.signed("POST", "/api/entries", { name: "Payroll", fields: { a: "b" }, canary: true }));
    await vault.get(`/api/entries/${decoy.id}`, agent);

    await user.go(`/agents/${agent.id}`, "Laptop");
    await user.sees("when it asked for the canary “Payroll”");
    await user.inspect("canary");
    const section = (title) => page.locator("section", { has: page.getByRole("heading", { name: title }) });
    await section("Moved from its files").getByText("shop").waitFor();
    await section("Saw no secret").getByText("Mail").scrollIntoViewIfNeeded();
    await user.inspect("exposure");
    await user.press("Mark as done", section("Values it has seen"));
    await user.approve("Take “Wiki” off the list of what to rotate for “Laptop”.");
    await user.sees("Marked as done");

    const { stdout, stderr } = await cliFor(vault, vault.owner)(["agent", "exposure", "Laptop"]);
    expect(stdout).toMatch(/Wiki.*marked as done\n.*Mail.*saw no secret\n.*shop.*ROTATE KEY \(moved/);
    expect(stdout).not.toContain("Hidden");
    expect(stderr).toContain("the canary Payroll");

    await user.go("/report", "Access report");
    const rows = section("Laptop").locator("tbody tr");
    await rows.first().waitFor();
    expect((await rows.allInnerTexts()).join("\n")).toMatch(/^Mail\sNo secret seen.*\nshop\sSeen.*\nWiki\sSeen.*$/);
    await user.inspect("access-report");
  });

  test("Home names a canary and a failing webhook, and lists the entries once until the vault changes", async () => {
    const { vault, user, page } = await signedInOwner({ vault: { env: { COVAULT_ALLOW_PRIVATE: "1" } } });
    const agent = await vault.addAgent("Owner");
    const body = { kind: "access", entries: ["Mail"], reason: "To read it", ttl_seconds: 60 };
    const request = ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    await user.go(`/requests/${request.id}`, `Owner (agent ${agent.id}) asks for access`);
    const decoy = ok(await vault.signed("POST", "/api/entries", { name: "Payroll", fields: { a: "b" }, canary: true }));
    await vault.get(`/api/entries/${decoy.id}`, agent);
    const { url } = await mockServer((_, response) => response.writeHead(500).end());
    const hooks = [];
    for (const path of ["/a", "/b"]) {
      hooks.push(ok(await vault.signed("POST", "/api/webhooks", { url: url + path, events: ["recovery.use"] })));
    }
    await user.go("/webhooks", "Webhooks");
    const row = user.row(`(webhook ${hooks[0].id})`);
    await user.press("Send a test", row);
    await row.getByText("The last message failed just now (500)").waitFor();
    await user.inspect("webhooks");

    const sentBefore = user.sent.length;
    await user.go("/home", "Home");
    await user.sees(`“Owner (agent ${agent.id})” is locked, because it asked for the canary “Payroll”`);
    await user.sees(`(webhook ${hooks[0].id}) is failing`);
    await user.inspect("home");
    await user.go("/entries", "Entries");
    await user.row("Payroll").waitFor();
    await user.go("/home", "Home");
    await user.loaded();
    expect(user.sent.slice(sentBefore).filter((request) => request.includes("/api/entries?view=meta "))).toHaveLength(
      1,
    );

    await user.go("/keys", "Hardware keys");
    await user.sees("Desk key");
    ok(await vault.signed("PUT", `/api/webauthn/credentials/${vault.owner.key.id}`, { name: "Phone" }));
    await comeBack(page);
    await user.row("Phone").waitFor();
  });

  test("a bulk delete is undone with one tap, and Activity finds and exports just that", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Dana");
    const entry_ids = [];
    for (const name of ["Bank", "Bank", "Mail"]) entry_ids.push((await vault.addEntry(name)).id);
    ok(await vault.signed("POST", "/api/entries/share", { entry_ids, add: agent.scope }));
    ok(await vault.resolve(["cvt://Mail/password"], agent));
    ok(await vault.signed("POST", "/api/entries/trash", { entry_ids }));

    await user.go("/trash", "Trash");
    await user.press("Erase", user.row("Bank (entry 2)"));
    await user.sees("Erase “Bank” (entry 2)");
    await user.press("Cancel");
    await user.inspect("trash");
    await user.press("Restore all 3");
    await user.approve("Restore 3 entries");
    await user.sees("The trash is empty.");

    await user.go("/activity", "Activity");
    const lines = () => page.locator(".log .row-title").allInnerTexts();
    await page.getByLabel("What").selectOption("Read an entry");
    await expect.poll(lines).toEqual(["Dana fetched a field of “Mail”"]);
    await page.getByLabel("What").selectOption("Moved an entry to the trash");
    await expect.poll(lines).toHaveLength(3);
    await user.inspect("activity");
    const [download] = await Promise.all([page.waitForEvent("download"), user.press("Export CSV")]);
    const [, ...rows] = readFileSync(await download.path(), "utf8")
      .trim()
      .split("\r\n");
    expect(rows).toEqual(Array(3).fill(expect.stringContaining("entry.delete")));
  });

  test("a technician has the owner's search and keys, and copies and sees only what is current", async () => {
    const { vault, user: owner } = await signedInOwner();
    const dana = await vault.addAgent("Dana");
    for (const name of ["Acme bank", "Firewall"]) await vault.addEntry(name, undefined, dana.scope);
    const totp = "JBSWY3DPEHPK3PXP";
    const bank = await vault.addEntry("Bank", { password: "old", totp }, dana.scope);
    const user = await visitor(vault.url);
    const { page } = user;
    // Like Safari, this refuses a write that does not begin during the click itself.
    await page.addInitScript(() => {
      for (const method of ["write", "writeText"]) {
        const write = navigator.clipboard[method].bind(navigator.clipboard);
        navigator.clipboard[method] = (data) =>
          window.event?.type === "click" ? write(data) : Promise.reject(new Error("NotAllowedError"));
      }
    });
    await page.clock.install();
    await page.goto(vault.url);
    await user.press("Read with a token");
    await user.fill("Token", dana.token);
    await user.press("Sign in");
    await owner.go("/entries", "Entries");
    for (const one of [owner, user]) {
      await one.fill("Search entries", "wall");
      await expect.poll(() => names(one.page)).toEqual(["Firewall"]);
      await one.fill("Search entries", "bank");
      await expect.poll(() => names(one.page)).toEqual(["Bank", "Acme bank"]);
    }
    await user.inspect("reader-search");
    await page.keyboard.press("Enter");
    await user.heading("Bank");

    await page.route("**/totp/*", (route) => route.fulfill({ status: 400, json: { message: "Not now." } }), {
      times: 1,
    });
    await user.press("Show totp");
    await user.sees("Trying again");
    await user.inspect("live-code");
    await page.clock.fastForward(6000);
    await user.sees(/^\d{6}$/);

    expect(await user.reveal("password")).toBe("old");
    ok(await vault.signed("PUT", `/api/entries/${bank.id}`, { fields: { password: "new", totp } }));
    await user.press("Copy password");
    await user.sees("Copied password.");
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe("new");
  });

  test("trusting a job on a second agent warns first", async () => {
    const { vault, user } = await signedInOwner();
    const [first, second] = [await vault.addAgent("Deploy"), await vault.addAgent("Test")];
    const claims = { repository_id: "42", ref: "refs/heads/main" };
    const issuer = "https://token.actions.githubusercontent.com";
    ok(await vault.signed("POST", "/api/identities", { agent_id: first.id, issuer, claims }));
    await user.go(`/agents/${second.id}`, "Test");
    await user.press("Trust a job");
    await user.fill("Repository id", "42");
    await user.press("Create rule");
    await user.sees("trusts such a job as “Deploy”. A job that matches both will be refused");
    await user.inspect("second-agent");
  });
});
