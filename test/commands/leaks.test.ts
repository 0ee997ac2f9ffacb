// A marked secret and a real token go into every route and every command, in the right places and the wrong ones.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { LONG_DATABASE_TIMEOUT, SETUP_CODE } from "../support/hosts.ts";
import { Api } from "../support/vault.ts";

const SECRET = "marked-secret-7731";

/**
 * Arguments that take each command past its parser. TOKEN stands for the agent's token, pasted where it does not
 * belong; it is also the name of a file that holds the secret. The secret is on stdin too.
 */
const ARGUMENTS = {
  run: "--env-file TOKEN -- TOKEN",
  inject: "--in TOKEN --out TOKEN/out",
  list: "--profile TOKEN",
  search: "TOKEN",
  get: "Entry TOKEN",
  totp: "TOKEN",
  call: "TOKEN /TOKEN --stdin",
  request: "TOKEN --reason TOKEN",
  mcp: "",
  init: "--yes --url TOKEN",
  login: "",
  register: "--name TOKEN",
  whoami: "",
  logout: "--profile TOKEN",
  "profile list": "",
  "profile use": "TOKEN",
  scan: "TOKEN TOKEN/missing",
  set: "TOKEN",
  doctor: "",
  leaks: "",
  "agent list": "",
  "agent create": "TOKEN",
  "agent set": "1 --allow-ip TOKEN",
  "agent lock": "TOKEN",
  "agent unlock": "TOKEN",
  "agent rotate": "TOKEN",
  "agent delete": "TOKEN",
  "agent offboard": "TOKEN",
  "agent exposure": "TOKEN",
  "entry set": "Entry TOKEN",
  "entry delete": "TOKEN",
  "entry scopes": "Entry TOKEN",
  "entry broker": "Entry --field TOKEN --base-url TOKEN",
  "entry ssh": "Entry TOKEN --key-file TOKEN",
  "entry try": "Entry TOKEN TOKEN",
  "entry canary": "TOKEN",
  "entry unused": "",
  import: "TOKEN",
  "lease list": "",
  "lease revoke": "1",
  "identity create": "TOKEN --issuer TOKEN --claim TOKEN",
  "identity list": "",
  "identity delete": "1",
  "invite list": "",
  "invite revoke": "TOKEN",
  "webhook create": "--events TOKEN",
  "webhook list": "",
  "webhook test": "1",
  "webhook delete": "1",
  "webhook deliveries": "1",
  "webhook redeliver": "1",
  "audit list": "--agent TOKEN",
  "audit export": "TOKEN",
  "audit verify": "TOKEN",
  serve: "--port 0 --data TOKEN",
  backup: "TOKEN",
  restore: "TOKEN",
  "rotate-key": "--data TOKEN",
  "hosted account create": "TOKEN TOKEN",
  "hosted account list": "",
  "hosted usage": "1",
  "hosted account tier": "1 TOKEN",
  "hosted account suspend": "1",
  "hosted account resume": "1",
  "hosted account rotate": "1",
  "hosted vault create": "1 TOKEN",
  "hosted vault link": "1 TOKEN",
  "hosted vault delete": "1 TOKEN",
  "hosted vault restore": "1 TOKEN",
};

/** Command lines that the parser refuses, one for each of its complaints. */
const MISUSES = [
  "list TOKEN",
  "list --TOKEN",
  "list --json=TOKEN",
  "entry set TOKEN",
  "request TOKEN",
  "lease revoke TOKEN",
];
const PARSER_COMPLAINT = /hint: usage: covault|is required|must be a whole number/;

/** A real `covault serve`, with one agent and one entry. */
async function servedVault() {
  const host = launch(CLI, ["serve", "--port", "0", "--data", scratchFolder()], {
    env: { ...LONG_DATABASE_TIMEOUT, COVAULT_SETUP_CODE: SETUP_CODE },
  });
  const [, url] = await host.printed(/running at (\S+)/);
  const vault = await new Api(url).setUp(SETUP_CODE);
  const agent = await vault.addAgent("Agent");
  await vault.addEntry("Entry", { password: SECRET }, agent.scope);

  /** Stops the vault, and returns those of the errors, and of its own logs, that hold the secret or a token. */
  async function leaksAmong(errors) {
    host.child.kill("SIGTERM");
    const { stdout, stderr } = await host.done;
    const secrets = [SECRET, agent.token, vault.owner.token];
    return [...errors, stdout, stderr].filter((text) => secrets.some((secret) => text.includes(secret)));
  }
  return { vault, agent, leaksAmong };
}

test("no route puts a secret or a token in a log or an error", async () => {
  const { vault, agent, leaksAmong } = await servedVault();
  const { token } = agent;
  const headers = { "X-API-Key": token, "X-WebAuthn-Challenge": SECRET, "X-WebAuthn-Assertion": SECRET };
  const bodies = [
    `{"fields": {"password": "${SECRET}"`,
    { name: "Entry", fields: { totp: `${SECRET}!` } },
    { refs: [SECRET] },
    { code: SECRET, proof: SECRET, ticket: SECRET },
    { url: SECRET, events: [SECRET] },
    { [token]: SECRET },
  ];

  const replies = [];
  for (const route of ROUTES) {
    const method = route.methods?.[0] ?? route.method;
    const at = (id) => route.path.replace(/:\w+/, id);
    replies.push(await vault.call(method, `${at(token)}?limit=${SECRET}`, { token: vault.owner.token, headers }));
    replies.push(await vault.call(method, at(99), { token: SECRET }));
    for (const body of route.body ? bodies : []) {
      if (route.access === "signed") replies.push(await vault.signed(method, at(1), body));
      else replies.push(await vault.call(method, at(1), { token: vault.owner.token, body }));
    }
  }

  const errors = replies.filter(({ status }) => status >= 400).map(({ text }) => text);
  expect(await leaksAmong(errors)).toEqual([]);
});

test("no command puts a secret or a token in a log or an error", async () => {
  const { vault, agent, leaksAmong } = await servedVault();
  const covault = cliFor(vault, agent);
  writeFileSync(join(covault.home, agent.token), `${SECRET} ${agent.token}\n`);
  const env = { COVAULT_HOSTED_URL: vault.url, COVAULT_OPERATOR_KEY: SECRET };
  const errors = [];
  async function errorOf(line) {
    const args = line.replaceAll("TOKEN", agent.token).trim().split(" ");
    const { stderr } = await covault(args, { env, input: SECRET });
    errors.push(stderr);
    return stderr;
  }

  // The help lists each command as an indented name, and then its summary in a second column.
  const { stdout: help } = await covault(["--help"]);
  const commands = [...help.matchAll(/^ {2}([a-z][a-z -]*?) {2,}/gm)].map(([, name]) => name);
  expect(Object.keys(ARGUMENTS).toSorted()).toEqual(commands.toSorted());

  for (const name of commands) {
    expect(await errorOf(`${name} ${ARGUMENTS[name]}`), name).not.toMatch(PARSER_COMPLAINT);
  }
  for (const line of MISUSES) {
    expect(await errorOf(line), line).toMatch(PARSER_COMPLAINT);
  }
  expect(await leaksAmong(errors)).toEqual([]);
});
