// What the console says when a reply is lost, when input is bad, and once a request has been answered.
import { expect, test } from "vitest";
import { consoleVault, inBrowser, PHONE, signedInOwner, visitor } from "../support/browser.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { mockServer } from "../support/mock-server.ts";
import { ok } from "../support/vault.ts";

/** The vault gets the next two tries, which are all that the console makes by itself, and their replies are cut. */
function loseReplies(page, path) {
  const cut = async (route) => {
    await route.fetch();
    await route.abort();
  };
  return page.route(`**${path}`, (route) => (route.request().method() === "GET" ? route.fallback() : cut(route)), {
    times: 2,
  });
}

inBrowser("lost replies and true pages", () => {
  test("setup, a new agent and a new recovery code are made once, and say so", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    const { page } = user;
    await page.goto(`${vault.url}/#setup=${SETUP_CODE}`);
    await loseReplies(page, "/api/webauthn/register");
    await user.press("Enrol hardware key");
    await user.heading("No reply came");
    await user.inspect("no-reply");
    await user.press("Check again");
    const token = await user.shown("owner token");
    await user.saveRecoveryCode();

    await user.signIn("/agents");
    await user.press("New agent");
    await user.fill("Name", " ");
    await user.press("Create agent");
    await user.sees("Name: must be 1 to");
    await user.fill("Name", "Once");
    await user.press("Cancel");
    await user.heading("Discard your changes?");
    await user.press("Keep editing");
    await user.press("Create agent");
    await user.heading("Approve with your key");
    await loseReplies(page, "/api/agents");
    await user.press("Approve");
    await user.heading("No reply came");
    await user.press("Check again");
    ok(await vault.get("/api/whoami", { token: await user.shown("token") }));
    expect(ok(await vault.get("/api/agents", { token })).map(({ name }) => name)).toEqual(["Owner", "Once"]);
    await user.press("Done");

    await user.go("/keys", "Hardware keys");
    await user.press("Replace code");
    await user.saveRecoveryCode();
    await user.heading("Approve with your key");
    await loseReplies(page, "/api/recovery");
    await user.press("Approve");
    await user.heading("No reply came");
    await user.press("Stop checking");
    await user.heading("Keep both codes");
  });

  test("a recovery whose reply is lost says how to get the owner's token", async () => {
    const vault = await consoleVault({ setUp: false });
    const user = await visitor(vault.url);
    await user.page.goto(`${vault.url}/#setup=${SETUP_CODE}`);
    await user.press("Enrol hardware key");
    const code = await user.saveRecoveryCode();
    await user.lose(user.key);
    await user.newKey();
    await user.page.reload();
    await user.press("Lost your keys? Use the recovery code");
    await user.fill("Recovery code", code);
    await loseReplies(user.page, "/api/webauthn/register");
    await user.press("Enrol hardware key");
    await user.heading("No reply came");
    await user.press("Stop checking");
    await user.sees("The owner's new token was lost with the reply.");
  });

  test("a parked edit is never approved on a description that is incomplete or out of date", async () => {
    const { vault, user, page } = await signedInOwner();
    const entry = { name: "Shop", fields: { kept: "1", dropped: "2" } };
    ok(await vault.signed("POST", "/api/entries", entry));
    const body = { kind: "change", method: "PUT", path: "/api/entries/1", body: { fields: { kept: "1" } } };
    const { id } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body }));
    const open = () => user.go(`/requests/${id}`, "Owner asks for a change");
    const card = page.locator("main .card");

    await page.route("**/api/entries/1*", (route) =>
      route.fulfill({ status: 404, json: { error: "not_found", message: "No." } }),
    );
    await open();
    await user.sees("The vault does not show you what this replaces.");
    expect(await card.innerText()).not.toContain("New values");

    for (const status of [502, 429]) {
      await user.go("/keys", "Hardware keys");
      await page.route("**/api/entries/1*", (route) => route.fulfill({ status }));
      await open();
      await card.getByRole("button").first().waitFor();
      expect(await card.getByRole("button").allInnerTexts()).toEqual(["Try again"]);
    }
    await page.unrouteAll();
    await user.press("Try again");
    await user.sees("“dropped”");

    ok(await vault.signed("PUT", "/api/entries/1", { fields: { ...entry.fields, added: "3" } }));
    const signatures = await user.signatures();
    await user.press("Approve");
    await user.sees("The vault has changed since this page was opened.");
    await user.sees("“added”");
    expect(await user.signatures()).toBe(signatures);
    await user.press("Approve");
    await user.sees("This request was approved.");
  });

  test("a script that fails to load says what to do, and none is needed after a tap", async () => {
    const { vault, user, page } = await signedInOwner();
    const broker = { base_url: "https://api.example.com", field: "key" };
    ok(await vault.signed("POST", "/api/entries", { name: "Hub", fields: { key: "made-up-key" }, broker }));
    const body = { kind: "change", method: "PUT", path: "/api/entries/1", body: { broker } };
    const { id } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body }));
    await user.go("/requests/99", "Request");
    const choose = (text) =>
      page.locator("input[type=file]").setInputFiles({ name: "a", mimeType: "text/plain", buffer: Buffer.from(text) });
    await user.go("/import", "Import");
    await choose("KEY=made-up");
    await page.getByRole("button", { name: "Cancel" }).waitFor();
    await user.go("/export", "Export");

    // This is what an open page meets after an upgrade of the vault.
    await page.route("**/assets/*", (route) => route.fulfill({ status: 404 }));
    await user.press("Download a backup");
    await user.approve("Download a backup");
    await user.sees(/covault-.*\.backup/);
    for (const path of ["/groups", `/requests/${id}`, "/entries/1"]) {
      await user.go("/keys", "Hardware keys");
      await page.evaluate((hash) => location.assign(hash), `#${path}`);
      await user.sees("reload the page: the vault may have been upgraded");
      expect(await page.getByRole("button", { name: "Approve" }).count()).toBe(0);
    }

    // The parsers have been loaded, but not the library for YAML.
    await user.go("/import", "Import");
    await choose("key: made-up");
    await user.sees("reload the page: the vault may have been upgraded");
  });

  test("the owner picks the entry that was meant, and a call's page says what became of it", async () => {
    const { vault, user, page } = await signedInOwner({
      vault: { env: { COVAULT_ALLOW_PRIVATE: "1" } },
      context: PHONE,
    });
    const agent = await vault.addAgent("Long name ".repeat(10).trim());
    const heading = (what) => `${agent.name} asks ${what}`;
    await vault.addEntry("Payroll portal");
    const body = { kind: "access", entries: ["Payroll"], reason: "Ticket", ttl_seconds: 3600 };
    const { id } = ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    await user.go(`/requests/${id}`, heading("for access"));
    await user.sees("Payroll portal");
    await user.fill("Find another entry", "nothing");
    await user.sees("No entry matches.");
    await user.fill("Find another entry", "roll");
    await page.getByRole("checkbox", { name: /^Payroll portal/ }).click();
    await user.inspect("pick-entry");
    await user.press("Grant access");
    await user.approve("“Payroll portal”");
    ok(await vault.signed("DELETE", `/api/leases/${id}`));

    const upstream = await mockServer((_, response) => response.destroy());
    const broker = { base_url: upstream.url, field: "key", methods: ["DELETE"], ask: [{ methods: ["DELETE"] }] };
    ok(
      await vault.signed("POST", "/api/entries", {
        name: "Hub",
        scopes: agent.scope,
        fields: { key: "made-up-key" },
        broker,
      }),
    );
    const call = () => vault.call("DELETE", "/broker/Hub/repos/site", agent);
    await user.go(`/requests/${(await call()).body.request_id}`, heading("to make a call"));
    await page.setViewportSize(PHONE.viewport);
    const brief = page.locator(".answer").getByText("DELETE /repos/site");
    const { y, height } = await brief.boundingBox();
    expect(y >= 0 && y + height <= PHONE.viewport.height).toBe(true);
    await user.inspect("long-name-call");
    await user.press("Approve once");
    await user.sees("may make the call once");
    expect((await call()).status).toBe(502);
    await user.sees("No answer from the service is on record");

    const { request_id } = (await call()).body;
    ok(await vault.signed("POST", `/api/requests/${request_id}/approve`, { allow_rule_seconds: 300 }));
    await user.go(`/requests/${request_id}`, heading("to make a call"));
    await user.press("Take back");
    await user.sees("This was approved, and has ended. An admin has since taken the approval back.");

    await user.press("Sign out");
    await user.press("Read with a token");
    await user.fill("Token", agent.token);
    await page.keyboard.press("Enter");
    await user.press("Ask for access");
    await user.sees("The lease has since been ended early.");
    await user.inspect("own-requests");
  });
});
