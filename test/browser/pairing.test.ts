import { join } from "node:path";
import { expect, test } from "vitest";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

inBrowser("the pairing page", () => {
  test("it proposes to withhold, ticks no wanted entry, and says whose value is replaced", async () => {
    const { user, page, vault } = await signedInOwner();
    const [agent, mate] = [await vault.addAgent("shop on laptop"), await vault.addAgent("Teammate")];
    const create = async (name, scopes) =>
      ok(await vault.signed("POST", "/api/entries", { name, scopes, fields: { KEY: "old" } }));
    const own = await create("shop-api", `${agent.scope},${mate.scope}`);
    const wanted = await create("shop-web", mate.scope);
    await create("payroll", "");
    ok(await vault.signed("POST", "/api/entries", { name: "decoy", fields: { KEY: "x" }, canary: true }));
    const [bank] = [await create("bank", ""), await create("bank", "")];
    const body = {
      entries: [
        { name: "shop-jobs", fields: { A: "1" } },
        { name: "shop-production", fields: { A: "2" }, withhold: true },
      ],
      wants: ["shop-web", "payroll", "decoy", "shop-gone", "bank", bank.id],
      updates: [{ entry: "shop-api", fields: { KEY: "new", EXTRA: "3" } }],
    };
    const { code } = ok(await vault.call("POST", "/api/pairings/entries", { token: agent.token, body }));
    async function shoot(name) {
      if (process.env.SCREENSHOTS)
        await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
    }

    await user.signIn("/pair");
    await user.fill("Code", code);
    await user.press("Continue");
    const box = (name) => user.row(name).getByRole("checkbox");
    const ticks = await Promise.all(
      ["shop-jobs", "shop-production", "shop-web", "payroll"].map((name) => box(name).isChecked()),
    );
    expect(ticks).toEqual([false, true, false, false]);
    expect(await user.row("shop-api").innerText()).toMatch(/Replaces the value of “KEY”.*Adds “EXTRA”.*“Teammate”/s);
    expect(await user.violations()).toEqual([]);
    await shoot("choices-wide");
    await page.setViewportSize({ width: 375, height: 740 });
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(375);
    await shoot("choices-phone");

    await user.press("Tick all");
    const allTicks = await Promise.all(["shop-web", "payroll", "decoy", "bank"].map((name) => box(name).isChecked()));
    expect(allTicks).toEqual([true, true, false, false]);
    await box("payroll").uncheck();
    await user.press("Approve");
    await page.getByRole("dialog").getByText("Withhold “shop-production”").waitFor();
    expect(await page.getByRole("dialog").innerText()).toMatch(
      /Share “shop-web”.*Replaces the value of “KEY”.*“Teammate”/s,
    );
    await shoot("choices-dialog");
    await user.approve("shop");
    await page.waitForURL(/#\/agents\/\d+/);
    expect(ok(await vault.get("/api/entries", agent))).toMatchObject([
      { id: own.id, fields: { KEY: "new", EXTRA: "3" } },
      { id: wanted.id },
      { name: "shop-jobs" },
    ]);
  });
});
