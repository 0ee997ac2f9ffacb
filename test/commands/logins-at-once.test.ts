// Commands that save a token at the same time.
import { mkdirSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { projectWith } from "../support/project.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const PROFILES = "../.config/covault/profiles.json";

test("logins at once lose no token, even after a process died with the lock", async () => {
  const project = projectWith(vault, "logins");
  const lock = project.path(`${PROFILES}.lock`);
  mkdirSync(lock, { recursive: true });
  utimesSync(lock, 0, 0);
  const agents = await Promise.all(["a", "b", "c", "d"].map((name) => vault.addAgent(name)));
  const login = ({ token }, i) =>
    project.covault(["login", "--url", vault.url, "--profile", `p${i}`], { input: token });
  await Promise.all(agents.map(login));
  const { profiles } = JSON.parse(project.read(PROFILES));
  expect(agents.map((_, i) => profiles[`p${i}`].token)).toEqual(agents.map(({ token }) => token));
});

test("registrations that race for one profile each keep their token, or spend no key", async () => {
  const project = projectWith(vault, "registrations");
  const { key } = ok(await vault.signed("POST", "/api/registration-keys", { name: "Key", reusable: true }));
  const register = (name) => project.covault(["register", "--url", vault.url, "--name", name], { input: key });
  await Promise.all(["racer 1", "racer 2", "racer 3"].map(register));
  const made = ok(await vault.get("/api/agents", vault.owner)).filter(({ name }) => name.startsWith("racer"));
  expect(Object.keys(JSON.parse(project.read(PROFILES)).profiles)).toHaveLength(made.length);
});
