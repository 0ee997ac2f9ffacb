import { expect, test } from "vitest";
import { inBrowser, signedInOwner } from "../support/browser.ts";
import { cliFor } from "../support/cli.ts";
import { mockServer } from "../support/mock-server.ts";
import { ok } from "../support/vault.ts";

inBrowser("requests, the broker and webhooks", () => {
  test("the owner trims a request, types in what is missing, approves, and revokes; and taps for the CLI", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Asker");
    for (const name of ["Needed", "Too much"]) await vault.addEntry(name);
    const covault = cliFor(vault, agent);
    const link = (
      await covault(["request", "Needed", "Too much", "New one", "--reason", "<b>Trust me</b>", "--for", "2h"])
    ).stdout;
    await user.signIn(new URL(link).hash.slice(1));
    expect(await page.locator("blockquote").innerText()).toBe("<b>Trust me</b>");
    await page.getByLabel("Too much").uncheck();
    await user.press("Type it in");
    await user.fill("Value", "typed-in ");
    await user.press("Remove it");
    await user.press("Create entry");
    await user.approve("Create the entry “New one”.");
    await page.getByRole("checkbox", { name: /^New one/ }).waitFor();
    await page.getByLabel("For how long").selectOption("1 hour");
    await user.press("Grant access", page);
    await user.approve("Let “Asker” read and use “Needed”, “New one” for 1 hour.");
    expect((await covault(["get", "New one", "api_key"])).stdout).toBe("typed-in\n");
    await user.go("/requests", "Requests");
    await user.press("Revoke");
    await user.approve("End the lease");
    expect(ok(await vault.get("/api/entries", agent))).toEqual([]);

    const parked = cliFor(vault, vault.owner).start(["agent", "create", "Helper", "--all-access"]);
    await user.go((await parked.printed(/#(\/requests\/\d+)/, "stderr"))[1], "Owner asks for a change");
    await user.sees("Create the agent “Helper” and its token.");
    await user.sees("Reads every entry");
    await user.press("Approve");
    expect(ok(await vault.get("/api/whoami", { token: (await parked.done).stdout.trim() })).kind).toBe("technician");
  });

  test("a preset sets up a broker, a webhook hears of it, and a sandbox shows its banner", async () => {
    const { vault, user, page } = await signedInOwner({
      vault: { env: { COVAULT_SANDBOX: "1", COVAULT_ALLOW_PRIVATE: "1" } },
    });
    const receiver = await mockServer((_, response) => response.end());
    await user.sees("SANDBOX");
    await user.go("/webhooks", "Webhooks");
    await user.press("New webhook");
    await user.fill("URL", receiver.url);
    await user.press("Create webhook");
    await user.approve(receiver.url);
    expect(await user.shown("signing secret")).toMatch(/^whsec_/);
    await user.press("Done");

    await vault.addEntry("Model", { api_key: { use_only: true, value: "made-up" } });
    await user.go("/entries/1/edit", "Edit entry");
    await page.getByText("Broker and canary").click();
    await page.getByLabel("Broker", { exact: true }).selectOption("Anthropic");
    await user.press("Save", page);
    await user.approve("Sends “api_key” to https://api.anthropic.com/");
    expect(await user.shown("base URL")).toBe(`${vault.url}/broker/1`);
    await expect.poll(() => receiver.seen.map(({ body }) => JSON.parse(body).type)).toContain("entry.update");
  });
});
