import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { consoleVault, inBrowser, signedInOwner, visitor } from "../support/browser.ts";
import { launch } from "../support/commands.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { ok } from "../support/vault.ts";

inBrowser("first run and signing in", () => {
  test("the setup link leads to a token, an entry, an agent and a command", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    const scripts = [];
    user.page.on("response", (reply) => reply.url().endsWith(".js") && scripts.push(reply.body()));
    const headers = (await user.page.goto(`${vault.url}/#setup=${SETUP_CODE}`)).headers();
    expect(headers["content-security-policy"]).toMatch(/script-src 'self';.*frame-ancestors 'none'/);
    await user.press("Enrol hardware key");
    const token = await user.shown("owner token");
    expect(ok(await vault.get("/api/whoami", { token })).kind).toBe("owner");
    expect(user.page.url()).toBe(`${vault.url}/`);
    expect(await user.violations()).toEqual([]);
    await user.saveRecoveryCode();

    expect(await user.shown("command")).toBe(`covault init --url ${vault.url}`);
    expect(await user.violations()).toEqual([]);
    await user.press("Add a secret by hand");
    await user.fill("Entry name", "GitHub");
    await user.fill("Value", "first-secret ");
    await user.press("Remove it");
    await user.press("Create entry");
    await user.approve("Create the entry “GitHub”.");
    await user.press("Create agent");
    await user.approve("Create the agent “Claude Code” and its token.");
    expect(await user.approve("Change who reaches “GitHub”.")).toContain("“Claude Code”");
    const agentToken = await user.shown("token");
    await user.press("curl");
    const pasted = await launch("bash", ["-c", await user.shown("command")], { input: `${agentToken}\n` }).done;
    expect(JSON.parse(pasted.stdout)).toMatchObject([{ name: "GitHub", fields: { api_key: "first-secret" } }]);

    await user.press("Open the console");
    await user.row("GitHub").waitFor();
    const sizes = (await Promise.all(scripts)).map((script) => gzipSync(script).length);
    expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(80_000);
    expect(await user.page.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie])).toEqual([
      0,
      0,
      "",
    ]);
  });

  test("a session ends at sign-out, on reload, when idle, and when its key is removed", async () => {
    const { vault, user, page } = await signedInOwner();
    const sessions = async () => (await vault.db.sql("select 1 from sessions")).length;
    await user.press("Sign out");
    await user.heading("Sign in");
    await expect.poll(sessions).toBe(0);

    await page.clock.install();
    await user.signIn();
    await page.clock.fastForward("10:10");
    await user.sees("signed out after ten idle minutes");

    await user.signIn();
    await page.reload();
    await user.press("Sign in with your key");
    await user.sees("No entries yet.");
    const { id } = ok(await vault.get("/api/webauthn/credentials")).find(({ name }) => name === "Desk key");
    ok(await vault.signed("DELETE", `/api/webauthn/credentials/${id}`));
    await user.go("/agents", "Sign in");
    await user.press("Sign in with your key");
    await user.sees("This hardware key is not enrolled here");
  });
});
