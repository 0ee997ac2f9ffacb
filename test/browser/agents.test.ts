import { expect, test } from "vitest";
import { inBrowser, signedInOwner, visitor } from "../support/browser.ts";
import { ok, refusal } from "../support/vault.ts";

inBrowser("agents and groups", () => {
  test("an agent is created, granted, put in a group, guarded, rotated and deleted", async () => {
    const { vault, user, page } = await signedInOwner();
    const direct = await vault.addEntry("Direct");
    await user.go("/groups", "Groups");
    await user.press("New group");
    await user.fill("Name", "Builders");
    await user.press("Save");
    await user.approve("Create the group “Builders”.");
    const grouped = await vault.addEntry("Grouped", undefined, "0002");

    await user.go("/agents", "Agents");
    await user.press("New agent");
    await user.fill("Name", "Night Build");
    await user.press("Create agent");
    await user.approve("Create the agent “Night Build”");
    const first = { token: await user.shown("token") };
    for (const [tool, line] of [
      ["Claude Code", "claude mcp add covault --"],
      ["Codex", "codex mcp add covault --"],
      ["Cursor", "--profile night-build"],
    ]) {
      await user.press(tool);
      expect(await user.shown("command")).toContain(line);
    }
    await page.keyboard.press("Escape");
    await user.press("Done");
    await user.heading("Night Build");
    expect(await page.content()).not.toContain(first.token);

    await user.press("Edit");
    await page.getByLabel("Builders").check();
    await page.getByText("Guards and capabilities").click();
    await user.fill("Allowed addresses", "127.0.0.0/8, ::1");
    await user.press("Save");
    expect(await user.approve("Change “Night Build”.")).toMatch(/“Builders”[\s\S]*127\.0\.0\.0\/8, ::1/);
    await user.go("/access", "Who reaches what");
    await user.sees("by group");
    await user.press("Share Direct with Night Build");
    await user.approve("Change who reaches “Direct”.");
    expect(ok(await vault.get("/api/entries", first)).map(({ id }) => id)).toEqual([direct.id, grouped.id]);

    await user.press("Night Build");
    await user.press("Rotate token");
    await user.approve("The old one stops working at once.");
    const second = { token: await user.shown("token") };
    await user.press("Done");
    expect((await vault.get("/api/whoami", first)).status).toBe(401);
    await user.press("Lock", page);
    await user.approve("Lock “Night Build”.");
    expect(refusal(await vault.get("/api/whoami", second))).toBe("403 locked");
    await user.press("Delete");
    await user.approve("It has seen the current values of 2 entries.");
    await user.sees("2 of 2 entries are left to rotate");
    ok(await vault.signed("PUT", `/api/entries/${direct.id}`, { fields: { password: "rotated" } }));
    await user.go("/activity", "Activity");
    await user.press("Owner deleted the agent “Night Build”");
    await user.row("Direct").getByText("Rotated").waitFor();

    await user.go("/activity", "Activity");
    await user.sees("Night Build listed the values of “Direct”");
    await page.getByLabel("Outcome").selectOption("Refused");
    await expect
      .poll(() => page.locator("main li .row-title").allInnerTexts())
      .toEqual([expect.stringMatching(/Night Build tried to.*Locked/s)]);
  });

  test("a registration key is shown once, works, and is revoked", async () => {
    const { vault, user, page } = await signedInOwner();
    await user.go("/registration", "Registration keys");
    await user.press("New key");
    await user.fill("Name", "Runners");
    await page.getByLabel("Reusable").check();
    await user.press("Create key");
    await user.approve("any number of agents without a tap");
    const headers = { "X-API-Key": await user.shown("registration key") };
    const register = () => vault.call("POST", "/api/agents/register", { headers, body: { name: "Runner" } });
    ok(await register());
    await user.press("Done");
    await user.press("Revoke", page);
    await user.approve("Revoke “Runners”.");
    expect(refusal(await register())).toBe("401 revoked");
  });

  test("another admin joins by a link that works once, and its keys go when it does", async () => {
    const { vault, user, page } = await signedInOwner();
    await user.go("/agents", "Agents");
    await user.press("New agent");
    await user.fill("Name", "Colleague");
    await page.getByRole("radio", { name: /^Admin/ }).check();
    await user.press("Create agent");
    await user.approve("Create the admin “Colleague”");
    await user.shown("token");
    await user.press("Done");
    await user.press("Invite a key", page);
    await user.press("Make the link");
    await user.approve("enrol a hardware key as “Colleague”");
    const link = await user.shown("invite link");
    await user.press("Done");

    const colleague = await visitor(vault.url);
    await colleague.page.goto(link);
    await colleague.press("Enrol hardware key");
    await colleague.heading("Hardware keys");
    const late = await visitor(vault.url);
    await late.page.goto(link);
    await late.press("Enrol hardware key");
    await late.sees("The code is wrong, used or expired.");

    await user.press("Delete");
    await user.approve("Delete “Colleague”.");
    await colleague.go("/entries", "Sign in");
    expect(ok(await vault.get("/api/webauthn/credentials")).map(({ agent_id }) => agent_id)).toEqual([1, 1]);
  });
});
