import { expect, onTestFinished, test } from "vitest";
import { inBrowser, visitor, wallClock } from "../support/browser.ts";
import { Hosted } from "../support/hosted.ts";
import { ok } from "../support/vault.ts";

inBrowser("hosted vaults", () => {
  test("a.localhost and b.localhost are apart, and a cap shows its link", async () => {
    const hosted = Object.assign(new Hosted(), { clock: wallClock });
    onTestFinished(() => hosted.stop());
    await hosted.start(() => ({ COVAULT_TIERS: '{"pro": {"agents": 1}}' }));
    const account = await hosted.addAccount("pro");
    const user = await visitor(hosted.url);
    const urls = {};
    for (const slug of ["a", "b"]) {
      const { url, setup_code } = ok(await hosted.manage("POST", `/${account.id}/vaults`, { slug }));
      urls[slug] = url;
      await user.page.goto(`${url}/#setup=${setup_code}`);
      await user.press("Enrol hardware key");
      await user.saveRecoveryCode();
      await user.press("Add a secret by hand");
      await user.fill("Entry name", `Secret of ${slug}`);
      await user.fill("Value", slug);
      await user.press("Create entry");
      await user.approve("Create the entry");
    }
    await user.press("Create agent");
    await user.sees("You are using 1 of 1 agent on the pro tier.");
    expect(await user.page.getByRole("link", { name: "Upgrade" }).getAttribute("href")).toBe(`${hosted.url}/upgrade`);

    for (const [slug, url] of Object.entries(urls)) {
      user.url = url;
      await user.signIn();
      await expect.poll(() => user.page.locator("main li a").allInnerTexts()).toEqual([`Secret of ${slug}`]);
    }
    await user.press("Sign out");
    await user.press("Read with a token");
    await user.heading("Sign in to b");
    const { credentials } = await user.cdp.send("WebAuthn.getCredentials", { authenticatorId: user.key });
    expect(credentials.map(({ rpId }) => rpId).toSorted()).toEqual(["a.localhost", "b.localhost"]);
  });
});
