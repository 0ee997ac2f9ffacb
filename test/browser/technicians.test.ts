// The read-only view for a person with a token, and the access report. With SCREENSHOTS=DIR it saves a picture of each.
import { expect, test } from "vitest";
import { addAuditRecords } from "../support/audit-rows.ts";
import { consoleVault, inBrowser, signedInOwner, visitor, wallClock } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

const DAY = 86_400;
const { SCREENSHOTS } = process.env;

const WIDE = { width: 1200, height: 760 };
const PHONE = { width: 375, height: 760 };
const LOOKS = { "dark-phone": [PHONE, "dark"], light: [WIDE, "light"] };
const MORE_LOOKS = { "light-phone": [PHONE, "light"], dark: [WIDE, "dark"] };

async function inspect(user, name) {
  const { page } = user;
  for (const [look, [viewport, colorScheme]] of Object.entries({ ...(SCREENSHOTS && MORE_LOOKS), ...LOOKS })) {
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme });
    if (look in LOOKS) expect(await user.violations(), `${name}, ${look}`).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), name).toBe(true);
    if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/${look}-${name}.png` });
  }
}

async function atTokenForm(vault) {
  const user = await visitor(vault.url);
  await user.page.clock.install();
  await user.page.goto(vault.url);
  await user.press("Read with a token");
  return user;
}

async function signIn(user, token) {
  await user.fill("Token", token);
  await user.press("Sign in");
}

inBrowser("technicians", () => {
  test("a vault that was given a name shows it before and after signing in", async () => {
    const vault = await consoleVault({ env: { COVAULT_NAME: "Acme <Dental>" } });
    const dana = await vault.addAgent("Dana");
    const user = await atTokenForm(vault);
    await user.heading("Sign in to Acme <Dental>");
    await signIn(user, dana.token);
    await user.heading("Entries");
    expect(await user.page.locator("header .vault-name").innerText()).toBe("Acme <Dental>");
    await expect.poll(() => user.page.title()).toBe("Acme <Dental> · Covault");
  });

  test("a token searches, shows, copies and asks, and only what it opens is recorded", async () => {
    const vault = await consoleVault();
    const dana = await vault.addAgent("Dana");
    const fields = {
      username: "admin",
      password: "hunter2",
      totp: "JBSWY3DPEHPK3PXP",
      key: { use_only: true, value: "k" },
    };
    await vault.addEntry("Office router", fields, dana.scope);
    await vault.addEntry("Printer", undefined, dana.scope);
    const payroll = await vault.addEntry("Payroll");
    const exposure = async () => ok(await vault.get(`/api/agents/${dana.id}/exposure`));

    const user = await atTokenForm(vault);
    const { page } = user;
    await user.fill("Token", dana.token);
    await inspect(user, "token-sign-in");
    await signIn(user, ` ${dana.token} `);
    await user.row("Printer").waitFor();
    await inspect(user, "reader-list");
    await user.press("Ask for access");
    await user.heading("Ask for access");
    await page.keyboard.press("/");
    await page.locator("input[type=search]:focus").waitFor();
    await page.keyboard.type("router");
    await user.row("Printer").waitFor({ state: "detached" });
    await user.press("Office router");
    await user.heading("Office router");
    expect(await exposure()).toEqual([]);
    expect(await page.title()).toBe(`${new URL(vault.url).host} · Covault`);

    await user.press("Copy password");
    await user.sees("Copied password.");
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe("hunter2");
    expect(await exposure()).toMatchObject([{ name: "Office router", current_fields: ["password"] }]);
    expect(await user.reveal("username")).toBe("admin");
    await user.press("Show totp");
    await user.sees(/^\d{6}$/);
    await inspect(user, "reader-entry");
    await page.clock.fastForward("03:00");
    await page.getByRole("button", { name: "Show totp" }).waitFor();

    await user.press("Ask for access");
    await user.fill("Entry", "Payroll");
    await user.fill("Reason", "Ticket 4411");
    await user.press("Send request");
    await user.sees("Waiting");
    await inspect(user, "reader-ask");
    const [{ id }] = ok(await vault.get("/api/requests"));
    ok(await vault.signed("POST", `/api/requests/${id}/approve`, { entry_ids: [payroll.id] }));
    await page.clock.fastForward(5000);
    await user.press("Open");
    expect(await user.reveal("password")).toBe("secret of Payroll");

    expect(await page.locator(".session-warning").count()).toBe(0);
    await page.clock.fastForward("09:10");
    await user.sees("You will be signed out in a minute");
    await page.clock.fastForward("01:00");
    await user.sees("signed out after ten idle minutes");
    expect(await page.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie])).toEqual([
      0,
      0,
      "",
    ]);
    const elsewhere = user.sent.map((request) => request.replace(`Bearer ${dana.token}`, ""));
    expect(elsewhere.join() + page.url() + (await page.getByLabel("Token").inputValue())).not.toContain(dana.token);
  });

  test("guards are said in a person's words, and an admin's token gets only this view", async () => {
    const vault = await consoleVault();
    const dana = await vault.addAgent("Dana", { all_access: true, allowed_ips: ["203.0.113.0/24"] });
    const guard = async (body) => ok(await vault.signed("PUT", `/api/agents/${dana.id}`, body));
    await vault.addEntry("First");
    await vault.addEntry("Second");
    const user = await atTokenForm(vault);

    await signIn(user, (await vault.signIn()).token);
    await user.sees("That is not an agent's token");
    await signIn(user, `cvt_${"0".repeat(43)}`);
    await user.sees("not known here, or has expired");
    await signIn(user, dana.token);
    await user.sees("Your token does not work from");

    await guard({ allowed_ips: null, max_entries_per_hour: 1 });
    await signIn(user, dana.token);
    await user.press("First");
    await user.reveal("password");
    await user.go("/entries/2", "Second");
    await user.press("Show password");
    await user.sees("your limit of 1 entry an hour");
    await guard({ locked: true });
    await user.press("Show password");
    await user.page.getByRole("alert").getByText("Your access is locked").waitFor();

    await signIn(user, vault.owner.token);
    await user.heading("Entries");
    for (const path of ["/agents", "/entries/1/edit"]) await user.go(path, "Not in this view");
    expect(user.sent.join()).not.toMatch(/\/api\/(agents|requests|session)/);
  });

  test("the access report reads every page, keeps to its period, and says what is no longer kept", async () => {
    const { vault, user, page } = await signedInOwner({ vault: { env: { COVAULT_AUDIT_DAYS: "40" } } });
    const dana = await vault.addAgent("Dana", { all_access: true });
    const router = await vault.addEntry("Office router", { password: "p", totp: "JBSWY3DPEHPK3PXP" });
    const printer = await vault.addEntry("Printer");
    const read = { agent_id: dana.id, entry_version: 1, how: "'seen'", fields: "''" };
    await addAuditRecords(vault.db, 1, { ...read, entry_id: printer.id, at: wallClock.now - 9 * DAY });
    await addAuditRecords(vault.db, 1100, { ...read, entry_id: router.id, at: `${wallClock.now - 3 * DAY} + i * 60` });
    ok(await vault.get(`/api/ext/totp/${router.id}`, dana));
    ok(await vault.signed("DELETE", `/api/agents/${dana.id}`));

    const rows = () => page.locator("section", { hasText: "Dana (deleted)" }).locator("tbody tr").allInnerTexts();
    const dayAgo = (days) => new Date(Date.now() - days * DAY * 1000).toLocaleDateString("sv");
    await user.go("/report", "Access report");
    await user.sees("Complete:");
    expect(await rows()).toEqual([
      expect.stringMatching(/^Office router\sSeen and used/),
      expect.stringMatching(/^Printer\sSeen/),
    ]);
    await inspect(user, "report");
    if (SCREENSHOTS) await page.pdf({ path: `${SCREENSHOTS}/report.pdf` });

    await user.fill("First day", dayAgo(45));
    await user.fill("Last day", dayAgo(5));
    await user.sees("no longer keeps reads that old");
    await expect.poll(rows, { timeout: 60_000 }).toEqual([expect.stringMatching(/^Printer/)]);
  });
});
