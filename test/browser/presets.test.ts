// An entry whose preset has been tightened, as its owner meets it.
import { expect, test } from "vitest";
import { EARLIER_PRESETS } from "../../src/protocol/broker/earlier-presets.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

inBrowser("a preset that has been tightened", () => {
  test("is pointed out on Home, and one tap updates the entry or keeps it as it is", async () => {
    const { vault, user, page } = await signedInOwner();
    const ownRule = { paths: ["/repos/acme/vault"] };
    const [earlier] = EARLIER_PRESETS.github;
    const chosen = {
      preset: "github",
      field: "key",
      base_url: "https://api.github.com",
      git: { push: ["refs/heads/a"] },
    };
    const broker = { ...earlier, ...chosen, ask: [...earlier.ask, ownRule] };
    const fields = { key: { use_only: true, value: "made-up" } };
    for (const name of ["Hub", "Old hub"]) ok(await vault.signed("POST", "/api/entries", { name, fields, broker }));
    const stored = async (id) => ok(await vault.get(`/api/entries/${id}`)).broker;
    const reminders = page.getByRole("link", { name: "The GitHub preset has been tightened" });

    await user.go("/entries", "Entries");
    await user.go("/home", "Home");
    await user.sees("since “Old hub” was saved");
    await reminders.first().click();
    await user.sees("Until you update it");
    expect(await user.violations()).toEqual([]);
    await user.press("Update the rules");
    const approved = await user.approve("Give “Hub” the GitHub preset's current rules");
    expect(approved).toMatch(/As in the GitHub preset.*Ask rule 8\s+A tap for any call under \/repos\/acme\/vault/s);
    await page.getByText("Until you update it").waitFor({ state: "detached" });
    const ask = [...BROKER_PRESETS.github.settings.ask, ownRule];
    expect(await stored(1)).toEqual({ ...broker, ask, preset_revision: 1 });

    await user.go("/entries/2", "Old hub");
    await user.press("Keep as it is");
    await user.approve("Keep “Old hub” as it is");
    await user.sees("The entry keeps its rules.");
    expect(await stored(2)).toEqual({ ...broker, preset_revision: 1 });

    await user.go("/home", "Home");
    await user.sees("The vault has no recovery code");
    expect(await reminders.count()).toBe(0);
  });
});

inBrowser("an approval dialog that is taller than the window", () => {
  test("opens at its sentence, with the focus on its title", async () => {
    const { vault, user, page } = await signedInOwner();
    const [earlier] = EARLIER_PRESETS.github;
    const broker = { ...earlier, preset: "github", field: "key", base_url: "https://api.github.com" };
    const fields = { key: { use_only: true, value: "made-up" } };
    ok(await vault.signed("POST", "/api/entries", { name: "Hub", fields, broker }));
    await user.go("/entries/1", "Hub");
    await page.setViewportSize({ width: 375, height: 400 });

    await user.press("Update the rules");
    const dialog = page.getByRole("dialog");
    const opened = await dialog.evaluate((element) => ({
      overflows: element.scrollHeight > element.clientHeight,
      scrollTop: element.scrollTop,
      focused: element.querySelector(":focus")?.textContent,
    }));
    expect(opened).toEqual({ overflows: true, scrollTop: 0, focused: "Approve with your key" });

    await page.keyboard.press("Tab");
    expect(await dialog.locator(":focus").textContent()).toBe("Approve");
    await user.approve("Give “Hub” the GitHub preset's current rules");
  });
});
