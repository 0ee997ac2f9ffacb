import { afterAll, beforeAll, expect, test } from "vitest";
import { openKeyring } from "../../src/crypto/keyring.ts";
import { linesOf } from "../../src/node/backup-path.ts";
import { checkBackup } from "../../src/protocol/backup-file.ts";
import { fromBase64 } from "../../src/protocol/bytes.ts";
import { vaultKeyIn } from "../../src/vault/lifecycle/key-page.ts";
import { inBrowser, visitor, wallClock } from "../support/browser.ts";
import { Hosted } from "../support/hosted.ts";
import { Api, ok } from "../support/vault.ts";

inBrowser("hosted vaults", () => {
  const hosted = Object.assign(new Hosted(), { clock: wallClock });
  beforeAll(async () => {
    await hosted.start(() => ({ COVAULT_TIERS: '{"pro": {"agents": 1}, "personal": {"agents": 3}}' }));
  });
  afterAll(() => hosted.stop());

  test("a.localhost and b.localhost are apart, and a cap shows its link", async () => {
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

  test("a backup opens with a key of the owner's own, which is shown once", async () => {
    const vault = await hosted.addVault(await hosted.addAccount("personal"), "leaving");
    const user = await visitor(vault.url);
    await user.join(vault);
    await user.go("/export", "Export");
    await user.page.getByLabel("Make it open with a key of my own").check();
    await user.inspect("hosted-backup");
    await user.press("Download a backup");
    const [download] = await Promise.all([user.page.waitForEvent("download"), user.approve("own key")]);
    const key = await user.page.getByRole("figure", { name: "the backup's key" }).locator("code").innerText();
    await user.inspect("hosted-backup-key");
    const { keyPage } = await checkBackup(linesOf(await download.path()));
    expect(await openKeyring(fromBase64(key), vaultKeyIn(keyPage))).toBeDefined();
  });

  test("the account page finds out what a lost reply did, and sees a vault being claimed", async () => {
    const account = await hosted.addAccount("pro");
    const user = await visitor(hosted.url);
    const { page } = user;
    await page.goto(hosted.url);
    await page.locator("input[type=password]").fill(account.token);
    await page.keyboard.press("Enter");
    await user.press("New vault");
    await user.fill("Name", "lost");
    const held = new Promise((resolve) => page.route("**/vaults", resolve, { times: 1 }));
    await user.press("Create vault");
    const route = await held;
    await page.locator("dialog button:disabled", { hasText: "Cancel" }).waitFor();
    await route.fetch();
    await route.abort();
    const [url, code] = (await user.shown("setup link")).split("/#setup=");
    await user.press("Done");
    await user.sees("Not set up");

    await new Api(url).setUp(code);
    await page.evaluate(() => dispatchEvent(new Event("focus")));
    await page.getByText("Not set up").waitFor({ state: "detached" });
  });

  test("the console shows the caps, and says that one is reached before it asks for a tap", async () => {
    const account = await hosted.addAccount("personal");
    const vault = await hosted.addVault(account, "capped");
    const expired = await vault.addAgent("Contractor", { expires_at: wallClock.now - 60 });
    const asker = await vault.addAgent("CI", { admin: true });
    const user = await visitor(vault.url);
    await user.join(vault);
    async function isToldOfCap(noun, name) {
      await user.heading(`No room for another ${noun}`);
      if (name) await user.inspect(`hosted-${name}`);
      await user.press("Not now");
    }

    await user.sees("2 of 2 hardware keys");
    await user.inspect("hosted-keys");
    await user.go("/agents", "Agents");
    await user.sees("2 of 3 agents");
    await user.inspect("hosted-agents");
    user.sent.length = 0;

    // The last place is taken while the form is open.
    await user.press("New agent");
    await user.fill("Name", "Late");
    await vault.addAgent("Last");
    await user.press("Create agent");
    await isToldOfCap("agent", "no-room");
    await user.press("Cancel");
    await user.heading("Discard your changes?");
    await user.press("Discard");
    await user.press("New agent");
    await isToldOfCap("agent");

    await user.go(`/agents/${expired.id}`, "Contractor");
    await user.press("Edit");
    await user.fill("Expires", "");
    await user.press("Save");
    await isToldOfCap("agent");
    await user.press("Cancel");

    const { code } = ok(await vault.call("POST", "/api/pairings", { body: { agent_name: "Laptop", entries: [] } }));
    await user.go("/pair", "Pair a machine");
    await user.fill("Code", code);
    await user.press("Continue");
    await user.press("Approve");
    await isToldOfCap("agent");

    const body = { kind: "change", method: "POST", path: "/api/agents", body: { name: "Parked" } };
    const parked = ok(await vault.call("POST", "/api/requests", { token: asker.token, body }));
    await user.page.evaluate((hash) => location.assign(hash), `#/requests/${parked.id}`);
    await user.sees("The request itself");
    await user.press("Approve");
    await isToldOfCap("agent");

    await user.go("/keys", "Hardware keys");
    for (const button of ["Add a key", "Invite by link"]) {
      await user.press(button);
      await isToldOfCap("hardware key");
    }
    expect(user.sent.filter((request) => request.includes("/challenge"))).toEqual([]);

    ok(await hosted.manage("PUT", `/${account.id}`, { tier: "family" }));
    await user.press("Add a key");
    await user.heading("Approve with your key");
  });

  test("an account's holder creates, closes and reopens a vault, and the token stays in memory", async () => {
    const account = await hosted.addAccount("personal");
    const user = await visitor(hosted.url);
    const { page } = user;
    async function signIn(token) {
      await user.fill("Account token", token);
      await user.press("Open account");
    }
    async function create(name) {
      await user.fill("Name", name);
      await user.press("Create vault");
    }

    await page.goto(hosted.url);
    await signIn(hosted.operator.token);
    await user.sees("That is not an account's token");
    await signIn(`${account.token}x`);
    await user.sees("No account has this token");
    await user.inspect("hosted-welcome");
    await signIn(account.token);
    await user.sees("0 of 1 vault");

    await user.press("New vault");
    await create("www");
    await user.sees("The name is reserved");
    await user.inspect("hosted-new-vault");
    await create("home");
    const link = await user.shown("setup link");
    await user.inspect("hosted-setup-link");
    await user.press("Done");
    await user.press("Setup link of home");
    expect(await user.shown("setup link")).toBe(link);
    const vault = await new Api(new URL(link).origin).setUp(link.split("#setup=")[1]);
    await user.press("Done");
    await user.sees("1 of 3 agents · 1 of 2 hardware keys");

    await user.press("Close home");
    await user.fill("Type its name to confirm", "hone");
    await user.press("Close vault");
    await user.sees("To close this vault, type home.");
    await user.inspect("hosted-close");
    ok(await vault.get("/api/whoami"));
    await user.fill("Type its name to confirm", "home");
    await user.press("Close vault");
    await user.heading("Closed vaults");
    expect((await vault.get("/api/whoami")).status).toBe(404);

    ok(await hosted.manage("POST", `/${account.id}/vaults`, { slug: "office" }));
    await user.press("Reopen home");
    await user.heading("No room for another vault");
    await user.press("Not now");
    await user.inspect("hosted-account");
    ok(await hosted.manage("PUT", `/${account.id}`, { tier: "msp" }));
    await user.press("Reopen home");
    await user.sees("1 agent · 1 hardware key");
    ok(await vault.get("/api/whoami"));

    const stored = await page.evaluate(async () => [
      localStorage.length,
      sessionStorage.length,
      await indexedDB.databases(),
    ]);
    expect([...stored, await page.context().cookies(), page.url()]).toEqual([0, 0, [], [], `${hosted.url}/`]);
    const urlsWithToken = user.sent.filter((sent) => sent.includes(account.token)).map((sent) => sent.split(" ")[1]);
    expect(urlsWithToken.filter((url) => !url.startsWith(`${hosted.url}/manage/`) || url.includes("cvt_"))).toEqual([]);

    const { token } = ok(await hosted.manage("POST", `/${account.id}/token`));
    await user.press("New vault");
    await user.sees("The account's token has been replaced");
    expect(await page.locator(".toast.bad").count()).toBe(0);
    await signIn(token);
    await user.press("New vault");
    await user.heading("New vault");
    const newest = ok(await hosted.manage("POST", `/${account.id}/token`));
    await create("late");
    await user.sees("The account's token has been replaced");
    expect(await page.locator("dialog").count()).toBe(0);

    ok(await hosted.manage("PUT", `/${account.id}`, { suspended: true }));
    await signIn(newest.token);
    await user.sees("This account is suspended");
    expect(await page.getByRole("button", { name: "Close home" }).isDisabled()).toBe(true);
    await user.inspect("hosted-account-suspended");
    await page.reload();
    await user.heading("Your account");
  });

  test("an unknown vault, a suspended one and the list of tiers each have a page", async () => {
    const account = await hosted.addAccount("personal");
    const { url } = ok(await hosted.manage("POST", `/${account.id}/vaults`, { slug: "unpaid" }));
    ok(await hosted.manage("PUT", `/${account.id}`, { suspended: true }));
    const user = await visitor(hosted.url);
    const pages = {
      suspended: [url, "This vault is suspended"],
      unknown: [url.replace("unpaid", "nobody"), "There is no vault here"],
      "not-found": [`${hosted.url}/login`, "There is nothing at this address"],
      tiers: [`${hosted.url}/upgrade`, "Tiers"],
    };
    for (const [name, [address, heading]] of Object.entries(pages)) {
      await user.page.goto(address);
      await user.heading(heading);
      expect(await user.page.locator(".card").evaluate((card) => getComputedStyle(card).borderStyle)).toBe("solid");
      await user.inspect(`hosted-${name}`);
    }
    await user.sees("1 vault, with 15 agents and 6 hardware keys in a vault");
    await user.press("Open your account");
    await user.heading("Your account");
  });
});
