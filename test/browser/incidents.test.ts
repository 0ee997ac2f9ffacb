// What an owner does in the console after an incident.
import { join } from "node:path";
import { expect, test } from "vitest";
import { inBrowser, signedInOwner, visitor } from "../support/browser.ts";
import { ok } from "../support/vault.ts";

/** Checks that the view is accessible, and saves a picture of it if SCREENSHOTS names a folder. */
async function inspect(user, name) {
  expect(await user.violations()).toEqual([]);
  if (process.env.SCREENSHOTS) await user.page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
}

inBrowser("incidents", () => {
  test("a deleted agent keeps its name, and is shown until what it saw is rotated", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Help desk");
    const moved = await vault.addEntry("Moved", undefined, agent.scope);
    const changed = await vault.addEntry("Changed", undefined, agent.scope);
    await vault.addEntry("Unshared");
    ok(await vault.get("/api/entries", agent));
    ok(await vault.signed("DELETE", `/api/agents/${agent.id}`));
    await user.press("Set a code");
    await user.saveRecoveryCode();
    await user.approve("Set a new recovery code.");

    await user.go("/entries", "Entries");
    await user.row("Moved").getByText("Help desk (deleted)").waitFor();
    await user.row("Unshared").getByText("All-access only").waitFor();
    await inspect(user, "deleted-agent-entries");
    await user.go("/activity", "Activity");
    await page.getByLabel("Who").selectOption("Help desk (deleted)");
    await page.getByLabel("What").selectOption("Singled out a canary");
    await user.go("/agents", "Agents");
    await user.row("Help desk").getByText("2 to rotate").waitFor();
    await inspect(user, "deleted-agents");

    for (const { id, name } of [moved, changed]) {
      await user.go(`/entries/${id}/edit`, "Edit entry");
      await page.getByLabel("Help desk (deleted)").waitFor();
      await page.getByLabel("Kind of field 1").selectOption("Hardware-only");
      if (id === changed.id) await user.fill("Value of field 1", "a new secret");
      await user.press("Save");
      const approved = await user.approve(`Save changes to “${name}”.`);
      expect(approved.includes("Counts as rotated")).toBe(id === changed.id);
      await user.heading(name);
    }

    await user.go(`/agents/${agent.id}`, "Help desk");
    await user.sees("1 to rotate");
    await user.row("Changed").getByText("Rotated", { exact: true }).waitFor();
    await user.row("Not rotated").getByText("Moved", { exact: true }).waitFor();
    await inspect(user, "deleted-agent");
    await user.press("Mark as rotated");
    expect(await user.approve("takes your word")).toMatch(/Counts as rotated\s+“password”/);
    await user.sees("0 of 2 entries");
    await user.go("/agents", "Agents");
    await user.sees("1 agent with nothing to rotate");

    await user.go("/groups", "Groups");
    await user.press("Delete", user.row("Help desk (deleted)"));
    await user.approve("the scope of the deleted agent “Help desk”");
    expect(ok(await vault.get(`/api/entries/${moved.id}`)).scopes).toBe("");
  });

  test("an invite is revoked, and a stale edit of an agent undoes nothing", async () => {
    const { vault, user, page } = await signedInOwner();
    const { code } = ok(await vault.signed("POST", "/api/webauthn/invites", {}));
    const groups = [];
    for (const name of ["Removed", "Added"]) groups.push(ok(await vault.signed("POST", "/api/scopes", { name })));
    const [removed, added] = groups;
    const { id } = await vault.addAgent("Worker", { scopes: removed.scope });
    const path = `/api/agents/${id}`;
    // The page must not hear of the changes below by itself.
    await page.route("**/api/changes/head", (route) => route.fulfill({ json: { seq: 0 } }));

    await user.go(`/agents/${id}`, "Worker");
    await user.press("Edit");
    await page.getByLabel("Added").check();
    ok(await vault.signed("PUT", path, { scopes: "", locked: true }));
    await user.press("Save");
    await user.sees("This agent changed while you were editing it, and is locked.");
    await inspect(user, "stale-agent");
    await user.press("Save");
    await user.approve("Change “Worker”.");
    expect(ok(await vault.get(path))).toMatchObject({ scopes: added.scope, locked: true });

    await user.sees("Added (0 entries)");
    ok(await vault.signed("PUT", path, { name: "Suspect" }));
    await user.press("Unlock", page);
    await user.sees("so it was not unlocked");
    await user.heading("Suspect");
    await user.press("Unlock", page);
    await user.approve("Unlock “Suspect”.");
    await user.press("Lock", page);
    await user.approve("Lock “Suspect”. Any sessions, invites, registration keys and pending requests");

    await user.go("/keys", "Hardware keys");
    await user.sees("Invite for Owner");
    await inspect(user, "invites");
    await user.press("Revoke");
    await user.approve("Revoke the invite for “Owner”");
    expect((await vault.enrol(code)).status).toBeGreaterThanOrEqual(400);
  });

  test("removing a key lists what it approved, keeps what is ticked, and the requests say what ended", async () => {
    const { vault, user, page } = await signedInOwner();
    const agent = await vault.addAgent("Deploy");
    const entry = await vault.addEntry("Staging");
    const body = { kind: "access", entries: ["Staging"], reason: "To deploy", ttl_seconds: 7200 };
    const ask = async () => ok(await vault.call("POST", "/api/requests", { token: agent.token, body }));
    const [lent, waiting] = [await ask(), await ask()];
    ok(await vault.signed("POST", `/api/requests/${lent.id}/approve`, { entry_ids: [entry.id] }));
    const claims = { repository_id: "77", ref: "refs/heads/main" };
    const rule = { agent_id: agent.id, issuer: "https://token.actions.githubusercontent.com", claims };
    const { id } = ok(await vault.signed("POST", "/api/identities", rule));
    ok(await vault.signed("POST", "/api/registration-keys", { name: "Build farm" }));
    ok(await vault.signed("PUT", `/api/webauthn/credentials/${vault.owner.key.id}`, { name: "Old key" }));

    await user.go(`/requests/${waiting.id}`, "Deploy asks for access");
    await user.sees("Grant access");
    ok(await vault.signed("POST", `/api/agents/${agent.id}/token`));
    await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
    await user.sees("This request has ended unanswered. The token or session");
    await user.go("/keys", "Hardware keys");
    await user.press("Remove", user.row("Old key"));
    await user.sees("The lease of “Staging” to “Deploy”");
    await page.getByLabel("lets CI jobs act as “Deploy”").check();
    await user.inspect("key-approvals");
    await user.press("Continue");
    await user.sees("Remove the hardware key “Old key”.");
    await user.inspect("key-removal");
    const approved = await user.approve("Remove the hardware key “Old key”.");
    expect(approved).toMatch(/Ends\s+The lease.*Keeps\s+Rule.*Ends\s+The registration key “Build farm”/s);
    expect(ok(await vault.get("/api/identities"))).toMatchObject([{ id }]);
    expect(ok(await vault.get("/api/leases"))).toEqual([]);

    await user.go(`/requests/${lent.id}`, "Deploy asks for access");
    await user.sees("This was approved, and has ended. The lease has since been ended early.");
  });

  test("a parked change whose values are withheld can only be denied", async () => {
    const { vault, user } = await signedInOwner();
    const entry = await vault.addEntry("Private");
    const change = {
      method: "PUT",
      path: `/api/entries/${entry.id}`,
      body: { fields: { password: "secret of Private", pin: "parked" } },
    };
    const body = { kind: "change", ...change };
    const { id } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body }));
    await user.go(`/requests/${id}`, "Owner asks for a change");
    await user.sees("Save changes to “Private”.");
    await user.go("/activity", "Activity");
    await user.sees(`Owner opened request ${id}, and was shown the values in it`);
    await user.sees("Owner saw values of “Private” in a request");

    const admin = await vault.addAgent("Limited", { admin: true });
    const limited = await visitor(vault.url);
    await limited.join(vault, admin.id);
    await limited.go(`/requests/${id}`, "Owner asks for a change");
    await limited.sees("You cannot approve this change");
    expect(await limited.page.getByRole("button", { name: "Approve" }).count()).toBe(0);
    await inspect(limited, "withheld-request");
    await limited.press("Deny");
    await limited.sees("This request was denied.");
  });
});
