import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { inBrowser, signedInOwner, wallClock } from "../support/browser.ts";
import { cliFor } from "../support/cli.ts";
import { sharedIssuer } from "../support/issuer.ts";
import { ok } from "../support/vault.ts";

inBrowser("CI jobs", () => {
  const issuer = sharedIssuer({ clock: wallClock });

  test("a job is trusted with each form, shows in Activity, and is shut out when its rule is deleted", async () => {
    const { vault, user, page } = await signedInOwner({ vault: { env: { COVAULT_ALLOW_PRIVATE: "1" } } });
    const agent = await vault.addAgent("Deploy");
    async function check(name) {
      expect(await user.violations()).toEqual([]);
      if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `ci-${name}.png`) });
    }
    async function fillIn(platform, values) {
      await user.press("Trust a job");
      await page.getByLabel("Where it runs").selectOption(platform);
      for (const [label, text] of Object.entries(values)) await user.fill(label, text);
      await user.press("Create rule");
    }
    async function linesAfterTap(expected) {
      await user.approve(expected);
      const lines = await user.shown("job's lines");
      await check("lines");
      await user.press("Done");
      return lines;
    }

    await user.go(`/agents/${agent.id}`, "Deploy");
    await fillIn("GitHub Actions", { "Repository id": "acme/site", Environment: "live: #1" });
    await user.sees("is a number, and not its name");
    await check("form");
    await user.fill("Repository id", "42");
    await user.press("Create rule");
    expect(parse(await linesAfterTap("refs/heads/main"))).toMatchObject({
      environment: "live: #1",
      permissions: { "id-token": "write" },
      env: { COVAULT_URL: vault.url },
    });
    await fillIn("GitLab", { "Project id": "9", Branch: "", Issuer: issuer.url });
    const gitlab = parse(await linesAfterTap("anyone who can push"));
    await fillIn("Another issuer", { Issuer: "https://id.example.com", Claims: "sub=a=b\n\nverified:=true" });
    expect(await linesAfterTap("id.example.com")).toContain("COVAULT_ID_TOKEN");

    const rules = ok(await vault.get("/api/identities", vault.owner));
    expect(rules.map(({ issuer, claims }) => [issuer, claims])).toEqual([
      [
        "https://token.actions.githubusercontent.com",
        { repository_id: "42", ref: "refs/heads/main", environment: "live: #1" },
      ],
      [issuer.url, { project_id: "9" }],
      ["https://id.example.com", { sub: "a=b", verified: true }],
    ]);
    await user.sees("verified:=true");
    await check("rules");

    // The job is set up from the lines that were shown.
    const covault = cliFor(vault);
    const claims = { project_id: "9", project_path: "acme/<b>site", ref: "main", pipeline_id: "77" };
    const COVAULT_ID_TOKEN = await issuer.sign({ ...claims, aud: gitlab.id_tokens.COVAULT_ID_TOKEN.aud });
    const whoami = () => covault(["whoami"], { env: { ...gitlab.variables, COVAULT_ID_TOKEN, TMPDIR: covault.home } });
    expect((await whoami()).stdout).toContain("Deploy");
    await user.go("/activity", "Activity");
    expect(await user.row("got a job's token").innerText()).toContain("acme/<b>site · main · run 77");
    await check("activity");

    await user.go(`/agents/${agent.id}`, "Deploy");
    await user.press(`Delete rule ${rules[1].id}`);
    await user.approve("end at once");
    await page.getByText("project_id=9").waitFor({ state: "detached" });
    expect((await whoami()).status).toBe(3);
  });
});
