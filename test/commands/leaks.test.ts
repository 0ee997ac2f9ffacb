// A marked secret and a real token go into every route and every command, in the right places and the wrong ones.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { Api } from "../support/vault.ts";

const SECRET = "marked-secret-7731";

test("neither appears in a log or an error", async () => {
  const host = launch(CLI, ["serve", "--port", "0", "--data", scratchFolder()], {
    env: { COVAULT_SETUP_CODE: SETUP_CODE },
  });
  const vault = await new Api((await host.printed(/running at (\S+)/))[1]).setUp(SETUP_CODE);
  const agent = await vault.addAgent("Agent");
  const { token } = agent;
  await vault.addEntry("Entry", { password: SECRET }, agent.scope);

  const errors = [];
  const bodies = [
    `{"fields": {"password": "${SECRET}"`,
    { name: "Entry", fields: { totp: `${SECRET}!` } },
    { refs: [SECRET] },
    { code: SECRET, proof: SECRET, ticket: SECRET },
    { url: SECRET, events: [SECRET] },
    { [token]: SECRET },
  ];
  for (const route of ROUTES) {
    const method = route.methods?.[0] ?? route.method;
    const at = (id) => route.path.replace(/:\w+/, id);
    const headers = { "X-API-Key": token, "X-WebAuthn-Challenge": SECRET, "X-WebAuthn-Assertion": SECRET };
    const replies = [
      await vault.call(method, `${at(token)}?limit=${SECRET}`, { token: vault.owner.token, headers }),
      await vault.call(method, at(99), { token: SECRET }),
    ];
    for (const body of route.body ? bodies : []) {
      replies.push(
        await (route.access === "signed"
          ? vault.signed(method, at(1), body)
          : vault.call(method, at(1), { token: vault.owner.token, body })),
      );
    }
    errors.push(...replies.filter(({ status }) => status >= 400).map(({ text }) => text));
  }

  const covault = cliFor(vault, agent);
  writeFileSync(join(covault.home, token), `${SECRET} ${token}\n`);
  const commands = [...(await covault(["--help"])).stdout.matchAll(/^ {2}([a-z][a-z -]*?) {2,}/gm)]
    .map(([, name]) => name)
    .filter((name) => name !== "serve" && name !== "mcp");
  expect(commands.length).toBeGreaterThan(40);
  for (const name of commands) errors.push((await covault([...name.split(" "), token], { input: SECRET })).stderr);

  host.child.kill("SIGTERM");
  const { stdout, stderr } = await host.done;
  expect(
    [...errors, stdout, stderr].filter(
      (text) => text.includes(SECRET) || text.includes(token) || text.includes(vault.owner.token),
    ),
  ).toEqual([]);
});
