// `covault init` on a project with Postgres URLs: at a real terminal, and with node-postgres against a real server.
import { createRequire } from "node:module";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { startPostgres } from "../support/login-servers.ts";
import { atTerminal, PAIRING_CODE, projectWith } from "../support/project.ts";
import { ok, sharedVault } from "../support/vault.ts";

const PASSWORD = "k7Qx2Vn9/Zr4@Tw8%Lp3Bd6Hs5J";
const NEW_PASSWORD = "Wm3Rt8Yc5Kq1Zx7Nv4Gb9Hd2";
const vault = sharedVault();
let postgres;

/** 127.1 is a spelling of 127.0.0.1 that `init` takes for another machine. */
const urlOf = (user, password = PASSWORD, rest = "shop") =>
  `postgresql://${user}:${encodeURIComponent(password)}@127.1:${postgres.port}/${rest}`;

const APP = `const { Client } = require(${JSON.stringify(createRequire(import.meta.url).resolve("pg"))});
  const client = new Client(process.env.DATABASE_URL);
  client.connect().then(() => client.query("select current_user")).then(({ rows }) => {
    console.log(rows[0].current_user, new URL(process.env.DATABASE_URL).password.startsWith("covault_stand_in_"));
    return client.end();
  });`;
const app = (...flags) => ["run", ...flags, "--", process.execPath, "app.cjs"];
const entriesOf = async (prefix) =>
  ok(await vault.get("/api/entries")).flatMap(({ name }) => (name.startsWith(prefix) ? name : []));

beforeAll(async () => {
  postgres = await startPostgres();
  const roles = ["app", "live", "inline"].map((role) => `create role ${role} login password '${PASSWORD}';`);
  postgres.sql(`${roles.join(" ")} create database shop;`);
});
afterAll(() => postgres.stop());
// An address may begin only so many pairings in a while.
beforeEach(() => {
  vault.clock.now += 3600;
});

/** Says yes to the offer for each URL that has one of the texts. Returns the screen. */
async function initAtTerminal(project, texts, flags = []) {
  const answer = atTerminal(project, ["init", "--url", vault.url, ...flags]);
  for (const text of texts) await answer(text, "y\r");
  await answer("Go ahead?", "\r");
  await project.approve({ code: PAIRING_CODE.exec(await answer("Waiting for the tap"))[0] });
  return answer("ended 0");
}

test("a URL becomes a login, takes a new password, and comes back as it was written", async () => {
  const url = urlOf("app", PASSWORD, "shop?sslmode=require").replace("%2F", "%2f");
  const project = projectWith(vault, "shop", {
    ".env": `PORT=3000\nDATABASE_URL="${url}"\nDIRECT_URL=${urlOf("app")}\nPGPASSWORD=${PASSWORD}\n`,
    ".env.production": `DATABASE_URL=${urlOf("live")}\n`,
    "app.cjs": APP,
  });
  const screen = await initAtTerminal(project, ["in DIRECT_URL use-only?", "?sslmode=require by", "//live@"]);
  expect(screen).toContain("the relay may not check the server's certificate");
  expect(screen).toContain("The password of DIRECT_URL is also in PGPASSWORD of shop, where the agent can still read");
  expect([screen.includes("Bd6Hs5J"), project.filesHolding("Bd6Hs5J")]).toEqual([false, []]);
  expect(project.read("covault.toml")).toContain('DATABASE_URL = "cvt+broker://shop-database-url/url"');
  const { id } = ok(await vault.get("/api/entries")).find(({ name }) => name === "shop-database-url");
  const { fields } = ok(await vault.signed("POST", `/api/entries/${id}/reveal`));
  expect(fields).toMatchObject({ password: { value: PASSWORD }, original_url: { value: url } });
  expect(await project.covault(app())).toMatchObject({ status: 0, stdout: "app true\n" });
  expect((await project.covault(["doctor"])).stdout).toContain("3 references would resolve. Those of .env.production");
  expect((await project.covault(["init", "--yes"])).stdout).toContain("There are no secrets to move.");

  // Neither a URL that differs in more than its password, nor a weak password, gets as far as a tap.
  for (const [flags, input, problem] of [
    [[], urlOf("app", NEW_PASSWORD, "other"), "in more than its password"],
    [["--env", "production"], urlOf("live", NEW_PASSWORD, "other"), "in more than the password"],
    [[], urlOf("app", "hunter2", "shop?sslmode=require"), "could be guessed"],
    [[], NEW_PASSWORD, "not a Postgres URL"],
  ]) {
    const { status, stdout, stderr } = await project.covault(["set", "DATABASE_URL", ...flags], { input });
    expect([status === 0, stdout, /hunter2|Gb9Hd2/.test(stderr)]).toEqual([false, "", false]);
    expect(stderr).toContain(problem);
  }
  const pasted = `DATABASE_URL=${urlOf("app", NEW_PASSWORD, "other")}\nDIRECT_URL=${urlOf("app", "hunter2")}\n`;
  project.write(".env", pasted);
  const { stderr } = await project.covault(["init", "--yes"]);
  expect(stderr).toMatch(/DIRECT_URL is left as it is: its password.*DATABASE_URL differs from the URL of/s);
  expect(project.read(".env")).toBe(pasted);

  postgres.sql(`alter role app password '${NEW_PASSWORD}'; alter role live password '${NEW_PASSWORD}'`);
  project.write(".env", `DATABASE_URL=${urlOf("app", NEW_PASSWORD, "shop?sslmode=require")}\n`);
  await project.init();
  const setting = await project.begin(["set", "DATABASE_URL", "--env", "production"], {
    input: urlOf("live", NEW_PASSWORD),
  });
  expect((await project.approve(setting)).status).toBe(0);
  expect([project.read(".env"), (await entriesOf("shop")).length]).toEqual(["", 4]);

  const { stdout } = await project.covault(["init", "--undo", "--yes"]);
  expect(stdout).toMatch(/DATABASE_URL +field original_url of shop-database-url/);
  expect(stdout).toMatch(
    /DATABASE_URL +field original_url of shop-production-database-url, with its current password +not shared/,
  );

  expect((await project.covault(["run", "--", CLI, ...app()])).stdout).toBe("app true\n");
  expect((await project.underLease(["run", "--", CLI, ...app("--env", "production")])).stdout).toBe("live true\n");

  // While the lease lasts, the agent could use a new password for production, and the user is told so.
  const toShared = await project.begin(["set", "DATABASE_URL", "--env", "production"], { input: urlOf("live") });
  expect((await project.approve(toShared)).stderr).toContain("shop-production-database-url, which the agent can use");

  for (const file of [".env", ".env.production"]) project.write(file, `DATABASE_URL=${url}\nDIRECT_URL=${url}\n`);
  expect((await project.covault(["init", "--undo", "--yes"])).stdout).toContain("Removed covault.toml");
});

test("with --inline, the reference stays in its file, and a pasted URL replaces the password", async () => {
  const project = projectWith(vault, "inline", { ".env": `PGPASSWORD=${PASSWORD}\n`, "app.cjs": APP });
  await project.init({ flags: ["--inline"] });
  project.write(".env", `${project.read(".env")}DATABASE_URL=${urlOf("inline")}\n`);
  expect(await initAtTerminal(project, ["use-only?"], ["--inline"])).toContain("is also in PGPASSWORD of inline");
  const rewritten = "PGPASSWORD=cvt://inline/PGPASSWORD\nDATABASE_URL=cvt+broker://inline-database-url/url\n";
  expect(project.read(".env")).toBe(rewritten);
  expect((await project.covault(app("--env-file", ".env"))).stdout).toBe("inline true\n");

  postgres.sql(`alter role inline password '${NEW_PASSWORD}'`);
  project.write(".env", rewritten.replace(/cvt\+broker.*/, urlOf("inline", NEW_PASSWORD)));
  const { shown } = await project.init({ flags: ["--inline"] });
  expect(shown.updates[0].fields).toEqual([
    { name: "password", kind: "use_only", replaces: "use_only" },
    { name: "original_url", kind: "use_only", replaces: "use_only" },
  ]);
  expect(project.read(".env")).toBe(rewritten);
  expect((await project.covault(app("--env-file", ".env"))).stdout).toBe("inline true\n");
  expect((await project.covault(["init", "--undo", "--yes"])).stdout).toContain(
    "field original_url of inline-database",
  );
});

test("a URL stays readable without a person's yes, and init says why where it could not be a login", async () => {
  const at = (address, password = NEW_PASSWORD) => `postgres://app:${password}@${address}`;
  const lines = Object.entries({
    OFFERED_URL: at("db.example.com/shop"),
    WEAK_URL: at("db.example.com/shop", "hunter2"),
    ODD_URL: at("db.example.com/shop?sslkey=my.key"),
    SLASH_URL: at("db.example.com/shop", `${NEW_PASSWORD}/x`),
    PERCENT_URL: at("db.example.com/shop", `${NEW_PASSWORD}%x`),
    BASE_URL: at("db.example.com/shop"),
    BUILT_URL: `\${BASE_URL}_test`,
    SAME_URL: `\${OFFERED_URL}`,
    EXPANDED_URL: at("db.example.com/shop", `\${PASS}`),
    WORKER_URL: at("db.example.com/shop"),
    LOCAL_URL: at("localhost:5432/shop"),
    SIX_URL: at("[::1]:5432/shop"),
    SOCKET_URL: at("/shop?host=/run/postgresql"),
    SERVICE_URL: at("db:5432/shop"),
  }).map(([name, value]) => `${name}=${value}\n`);
  const project = projectWith(vault, "reasons", {
    ".env": lines.join(""),
    "api/.env": `PGSSLMODE=verify-full\nTLS_URL=${at("db.example.com/shop")}\n`,
    "jobs/.env": `LATER_URL=${at("db.example.com/shop")}\n`,
    "covault.toml": '[secrets."jobs/.env"]\nPGSSLMODE = "cvt://reasons-jobs/PGSSLMODE"\n',
    "compose.yaml": "services:\n  db:\n    image: postgres\n  worker:\n    environment: [WORKER_URL]\n",
  });
  const { stdout, stderr } = await project.covault(["init", "--dry-run"]);
  expect(stdout + stderr).not.toMatch(/hunter2|Gb9Hd2/);
  expect(stdout).not.toContain("use-only");
  expect(stderr.match(/\w+ will be readable.*/g).sort()).toEqual([
    expect.stringMatching(/^BASE_URL .* BUILT_URL is built from it/),
    expect.stringMatching(/^LATER_URL .* would not obey PGSSLMODE/),
    expect.stringMatching(/^ODD_URL .* may have only the parameters/),
    expect.stringMatching(/^OFFERED_URL .* At a terminal/),
    expect.stringMatching(/^PERCENT_URL .* Percent-encode/),
    expect.stringMatching(/^SLASH_URL .* Percent-encode/),
    expect.stringMatching(/^TLS_URL .* would not obey PGSSLMODE/),
    expect.stringMatching(/^WEAK_URL .* could be guessed/),
    expect.stringMatching(/^WORKER_URL .* a container cannot reach/),
  ]);
  expect((await project.covault(["init", "--dry-run", "--no-broker"])).stderr).not.toContain("OFFERED_URL");
});
