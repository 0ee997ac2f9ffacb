import { join } from "node:path";
import { expect, test } from "vitest";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { projectWith } from "../support/project.ts";

const OPENAI_KEY = "sk-proj-4fQ9xLm27TbVw81KzRd05YhN";
const SCREENS = { wide: { width: 1280, height: 800 }, phone: { width: 375, height: 740 } };

inBrowser("covault init", () => {
  test("the owner enters the code and taps once, and the project's file holds no secret", async () => {
    const { user, page, vault } = await signedInOwner();
    await vault.addAgent("CI");
    const project = projectWith(vault, "shop", {
      ".env": `DB_PASSWORD=tangerine-4471\nOPENAI_API_KEY=${OPENAI_KEY}\n`,
    });
    const { code, done, printed } = await project.beginInit();
    const [link] = await printed(/http\S+#\/pair\S*/);
    expect(link).toBe(`${vault.url}/#/pair`);

    await user.signIn("/pair");
    await user.fill("Code", code.toLowerCase());
    await user.press("Continue");
    await user.row("shop-openai").getByText("api.openai.com").waitFor();
    expect(await user.row("shop-openai").innerText()).not.toContain("git");
    for (const [name, size] of Object.entries(SCREENS)) {
      await page.setViewportSize(size);
      expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(size.width);
      const detail = user.row("shop-openai").locator(".row-detail");
      expect(await detail.evaluate((box) => box.scrollHeight - box.clientHeight), "text that is cut off").toBe(0);
      const folder = process.env.SCREENSHOTS;
      if (folder) await page.screenshot({ path: join(folder, `pairing-${name}.png`), fullPage: true });
    }
    expect(await user.violations()).toEqual([]);
    await user.press("Approve");
    await user.approve("shop");

    expect((await done).status).toBe(0);
    expect([OPENAI_KEY, "tangerine-4471"].flatMap(project.filesHolding)).toEqual([]);
    const app = await project.covault(["run", "--no-mask", "--env-file", ".env", "--", "printenv", "DB_PASSWORD"]);
    expect(app.stdout).toBe("tangerine-4471\n");
  });
});
