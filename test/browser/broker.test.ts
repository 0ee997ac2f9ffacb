import { expect, test } from "vitest";
import { inBrowser, signedInOwner, wallClock } from "../support/browser.ts";
import { mockServer } from "../support/mock-server.ts";
import { AWS_KEY, ROLE, sharedSts } from "../support/sts.ts";
import { ok } from "../support/vault.ts";

/** A push of one ref as git frames it, with no pack after it. */
function pushOf(ref) {
  const command = `${"0".repeat(40)} ${"1".repeat(40)} ${ref}\0report-status`;
  return `${(command.length + 4).toString(16).padStart(4, "0")}${command}0000`;
}

inBrowser("the broker in the console", () => {
  const sts = sharedSts({ clock: wallClock });

  test("is set up from a preset, described, edited without loss, and seen under Activity", async () => {
    const { vault, user, page } = await signedInOwner({ vault: { env: { COVAULT_ALLOW_PRIVATE: "1" } } });
    const upstream = await mockServer((_, response) => response.end());
    const agent = await vault.addAgent("Coder");
    await vault.addEntry("My Hub", { username: "bot", token: "made-up", url: "https://example.com" }, agent.scope);
    const stored = async () => ok(await vault.get("/api/entries/1", agent));
    const choose = (label, option) => page.getByLabel(label, { exact: true }).selectOption(option);

    await user.go("/entries/1/edit", "Edit entry");
    await page.getByText("Broker and canary").click();
    await choose("Broker", "GitHub");
    // A field that is chosen by mistake does not stay use-only.
    await choose("Field with the secret", "url");
    await choose("Field with the secret", "token");
    await user.fill("Refs that git may push", "refs/heads/agent/* ");
    await page.getByLabel("Let archives through").check();
    await user.press("Save", page);
    const approved = await user.approve("to https://api.github.com/ in the header “Authorization”, after “Bearer ”.");
    expect(approved).toContain("push to refs/heads/agent/*, even by force");
    expect(approved).toContain("https://github.com/ as the Basic password of the user “x-access-token”");
    expect(approved).toMatch(/Archives\s+Pass whole/);
    expect(approved).toMatch(/New values\s+None\s+Changes kind\s+“token” goes from readable to use-only/);
    expect(await user.shown("command")).toBe('covault run --broker "My Hub" -- COMMAND');
    const first = await stored();
    expect(first.fields).toEqual({ username: "bot", token: { use_only: true }, url: "https://example.com" });
    expect(first.broker).toMatchObject({ preset: "github", archives: true, git: { push: ["refs/heads/agent/*"] } });

    await user.press("Edit");
    await user.fill("Base URL", upstream.url);
    await choose("Send it", "As a Basic password");
    await choose("Field with the user name", "username");
    await user.press("Save", page);
    await user.approve("as the Basic password of the user named in the field “username”");
    await user.heading("My Hub");
    // The preset's further hosts do not follow the entry to another address.
    const { header, prefix, hosts, ...kept } = first.broker;
    const basic = { base_url: upstream.url, auth: "basic", username_field: "username" };
    expect((await stored()).broker).toEqual({ ...kept, ...basic });

    await fetch(`${vault.url}/broker/1/repos/site.git/git-receive-pack`, {
      method: "POST",
      headers: { Authorization: `Bearer ${agent.token}`, "Content-Type": "application/x-git-receive-pack-request" },
      body: pushOf("refs/heads/agent/fix"),
    }).then((reply) => reply.text());
    await user.go("/activity", "Activity");
    expect(await user.row("Coder called the service of “My Hub”").innerText()).toContain(
      "POST /repos/site.git/git-receive-pack (refs/heads/agent/fix)",
    );
  });

  test("mints for a GitHub App, an OAuth client and AWS, and says where the key goes", async () => {
    const { vault, user, page } = await signedInOwner();
    await vault.addEntry("Key", { id: "key-id", secret: "made-up" });
    const choose = (label, option) => page.getByLabel(label, { exact: true }).selectOption(option);
    async function save(boxes, sentence) {
      for (const [label, text] of Object.entries(boxes)) await user.fill(label, text);
      await user.press("Save", page);
      await user.approve(sentence);
      await user.heading("Key");
      return ok(await vault.get("/api/entries/1")).broker;
    }

    await user.go("/entries/1/edit", "Edit entry");
    await page.getByText("Broker and canary").click();
    await choose("Broker", "GitHub");
    await choose("Send it", "To get a GitHub App's tokens");
    const app = { "App id": "7", "Installation id": "8", Repositories: "site docs ", Permissions: "contents=write" };
    expect(await save(app, "as the app “7”")).toMatchObject({
      installation_id: 8,
      repositories: ["site", "docs"],
      permissions: { contents: "write" },
    });

    await user.press("Edit");
    await choose("Send it", "To get OAuth access tokens");
    const oauth = { "Token URL": "https://id.example.com/token", "Client id": "shop" };
    expect(await save(oauth, "Sends “secret” to https://id.example.com/token")).not.toHaveProperty("app_id");

    await user.press("Edit");
    await choose("Send it", "To get AWS credentials");
    await choose("Field with the access key's id", "id");
    const aws = { Region: "eu-west-1", Role: "arn:aws:iam::000000000000:role/deploy" };
    const mistakes = [
      [{ Role: "deploy" }, "role_arn: must be the ARN of a role"],
      [{ Region: "EU West" }, "region: must be a region"],
      [{ "Session policy": "{ Version: 1 }" }, "session_policy: must be a policy document"],
      [{ "Session policy": JSON.stringify({ Id: "x".repeat(2048) }) }, "session_policy: must be at most 2048"],
    ];
    for (const [mistake, problem] of mistakes) {
      for (const [label, text] of Object.entries({ ...aws, ...mistake })) await user.fill(label, text);
      await user.press("Save", page);
      await user.sees(problem);
      expect(await page.locator("dialog[open]").count()).toBe(0);
    }
    const spacious = `{${" ".repeat(3000)}"Statement": []}`;
    expect(await save({ ...aws, "Session policy": spacious }, "to assume the role")).toMatchObject({
      base_url: "https://sts.eu-west-1.amazonaws.com",
      session_policy: '{"Statement":[]}',
    });
    expect(await user.shown("command")).toBe("covault run --broker Key -- COMMAND");
  });

  test("lists the AWS credentials that an agent holds, even once it is deleted", async () => {
    const { vault, user, page } = await signedInOwner({ vault: { env: { COVAULT_ALLOW_PRIVATE: "1" } } });
    const agent = await vault.addAgent("Deploy");
    const fields = { id: AWS_KEY.accessKeyId, secret: { use_only: true, value: AWS_KEY.secretAccessKey } };
    const aws = { auth: "aws", key_id_field: "id", role_arn: ROLE, region: "eu-west-1" };
    const broker = { base_url: sts.url, field: "secret", ...aws };
    ok(await vault.signed("POST", "/api/entries", { name: "Cloud", scopes: agent.scope, fields, broker }));
    ok(await vault.call("POST", "/api/entries/1/aws-credentials", { token: agent.token }));
    ok(await vault.signed("DELETE", `/api/agents/${agent.id}`));

    await user.go(`/agents/${agent.id}`, "AWS credentials it holds");
    await user.inspect("aws-credentials");
    await page.getByRole("link", { name: "Cloud" }).first().click();
    await user.heading("Cloud");
  });

  test("leaves the field readable if the owner says so, and a typed-in secret gets its preset", async () => {
    const { vault, user, page } = await signedInOwner();
    await user.go("/entries/new", "New entry");
    await user.fill("Name", "Maps $(x)");
    await user.fill("Value of field 2", "made-up");
    await page.getByText("Broker and canary").click();
    await page.getByLabel("Broker", { exact: true }).selectOption("Another service");
    await user.fill("Base URL", "https://maps.example.com");
    await page.getByLabel("Send it").selectOption("In the path");
    await user.press("Save", page);
    await user.sees("must hold {secret} once");
    await page.getByLabel("Send it").selectOption("In a query parameter");
    await user.fill("Parameter", "key");
    await page.getByLabel("Kind of field 2").selectOption("Readable");
    await user.press("Save", page);
    expect(await user.approve("in the query parameter “key”")).toContain("“password” (readable)");
    expect(await user.shown("command")).toContain("API_KEY=cvt+broker://1/key");
    await user.sees("agents can also fetch it");

    const { token } = await vault.addAgent("Asker");
    const body = { kind: "access", entries: ["Forge"], reason: "To clone", ttl_seconds: 300 };
    const { id } = ok(await vault.call("POST", "/api/requests", { token, body }));
    await user.go(`/requests/${id}`, "Asker asks for access");
    await user.press("Type it in");
    await user.fill("Value", "typed-in");
    await page.getByLabel("The agent may").selectOption("git");
    await user.fill("Base URL", "https://git.example.com");
    await user.press("Create entry");
    await user.approve("May fetch, and may not push.");
    expect(ok(await vault.get("/api/entries/2"))).toMatchObject({
      fields: { api_key: { use_only: true } },
      broker: { preset: "git", base_url: "https://git.example.com", git: {} },
    });
  });
});
