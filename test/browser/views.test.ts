// Every view, in both themes and on a phone. With SCREENSHOTS=DIR it also saves a picture of each.
import { expect, test } from "vitest";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { HOST } from "../support/hosts.ts";
import { fillWithSamples } from "../support/sample-vault.ts";

/** A path, its heading, and the buttons that lead on to a dialog. */
const VIEWS = [
  ["/entries", "Entries"],
  ["/entries/1", "GitHub", "Show url", "Show totp"],
  ["/entries/1/edit", "Edit entry", "Edit rule 4"],
  ["/entries/1/history", "History", "Roll back"],
  ["/trash", "Trash"],
  ["/agents", "Agents"],
  ["/agents/2", "Claude Code"],
  ["/agents/5", "Cursor", "Add entries"],
  ["/agents/4", "Deploy CI", "Edit"],
  ["/groups", "Groups"],
  ["/access", "Who reaches what"],
  ["/registration", "Registration keys"],
  ["/home", "Home"],
  ["/activity", "Activity"],
  ["/entries/2", "OpenAI"],
  ["/entries/2/edit", "Edit entry"],
  ["/entries/new", "New entry"],
  ["/pair", "Pair a machine"],
  ["/leaks", "Leaks"],
  ["/import", "Import"],
  ["/export", "Export"],
  ["/unused", "Unused shares"],
  ["/webhooks", "Webhooks", "New webhook"],
  ["/requests", "Requests"],
  ["/keys", "Hardware keys"],
  ["/entries/99", "Entry"],
];

const LOOKS = {
  light: [{ width: 1200, height: 760 }, "light"],
  "dark-phone": [{ width: 375, height: 760 }, "dark"],
};

inBrowser("views", () => {
  test("no view has a serious axe violation, or scrolls sideways at 375 px", async () => {
    const { vault, user, page } = await signedInOwner();
    const { access, change, call } = await fillWithSamples(vault);
    const requests = [
      [`/requests/${access}`, "Claude Code asks for access"],
      [`/requests/${change}`, "Owner asks for a change"],
      [`/requests/${call}`, "Claude Code asks to make a call"],
    ];
    const problems = [];
    // axe is slow, so it checks each view in one look, taking turns. The run on the other host checks the other look.
    let turn = HOST === "node" ? 0 : 1;
    async function inspect(name) {
      const lookForAxe = Object.keys(LOOKS)[turn++ % 2];
      for (const [look, [viewport, colorScheme]] of Object.entries(LOOKS)) {
        await page.setViewportSize(viewport);
        await page.emulateMedia({ colorScheme });
        // A page hears of its new width only with the next frame.
        await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))));
        await user.loaded();
        const found = look === lookForAxe ? await user.violations() : [];
        if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth))
          found.push("scrolls sideways");
        const hidesTabs = (rows) => rows.some((row) => row.scrollWidth > row.clientWidth);
        if (await page.locator(".tabs").evaluateAll(hidesTabs)) found.push("hides some tabs");
        problems.push(...found.map((problem) => `${name}, ${look}: ${problem}`));
        if (process.env.SCREENSHOTS)
          await page.screenshot({ path: `${process.env.SCREENSHOTS}/${look}${name.replaceAll("/", "-")}.png` });
      }
    }
    await user.signIn();
    for (const [path, heading, ...buttons] of [...requests, ...VIEWS]) {
      await user.go(path, heading);
      for (const button of buttons) await user.press(button);
      await inspect(path);
      await page.keyboard.press("Escape");
    }
    await user.press("Sign out");
    await inspect("/sign-in");
    await user.press("Lost your keys? Use the recovery code");
    await inspect("/recover");
    expect(problems).toEqual([]);
  });

  test("a change can be made by keyboard alone, and focus comes back", async () => {
    const { user, page } = await signedInOwner();
    const focused = () => page.evaluate(() => document.activeElement.textContent);
    await user.go("/groups", "Groups");
    await expect.poll(focused).toBe("Groups");
    await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
    await user.heading("New group");
    await page.keyboard.type("Typed\n");
    await user.heading("Approve with your key");
    await page.keyboard.press("Enter");
    await user.row("Typed").waitFor();
    await expect.poll(focused).toBe("New group");
  });
});
