// Real Postgres clients under `covault run`, against a real server.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer, request } from "node:http";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { cliFor } from "../support/cli.ts";
import { scratchFolder } from "../support/commands.ts";
import { HOST } from "../support/hosts.ts";
import { startPostgres } from "../support/login-servers.ts";
import { approve, approveParked, askedBy, deny } from "../support/taps.ts";
import { ok } from "../support/vault.ts";

const PASSWORD = "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J";
/** Postgres normalises the ligature and the no-break space. */
const UNUSUAL_PASSWORD = `${PASSWORD}\ufb01\u00a0ä `;
const broker = sharedBroker();
const { vault } = broker;
let postgres;

const urlOf = (query = "", user = "app", host = "127.0.0.1") =>
  `postgres://${user}@${host}:${postgres.port}/shop${query}`;
let count = 0;
const addEntry = (base_url, settings, password = PASSWORD) =>
  broker.addEntry(`Db${count++}`, password, { auth: "postgres", base_url, ...settings });
const psql = ({ name }, args, options) => broker.start(["--broker", name, "--", "psql", "-XAtq", ...args], options);
const query = (entry, sql, options) => psql(entry, ["-c", sql], options).done;

/** Runs a script that has node-postgres as `pg`, and the relay's URL as `connectionString`. */
function node({ name }, script, options) {
  const whole = `import pg from "pg"; const connectionString = process.env.DATABASE_URL; ${script}`;
  const env = { DATABASE_URL: `cvt+broker://${name}/url` };
  return broker.start(["--", process.execPath, "--input-type=module", "-e", whole], {
    cwd: process.cwd(),
    env,
    ...options,
  });
}

/** A message as the protocol's manual lays it out: its type, its length and its body. */
function framed(type, body) {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(4 + body.length);
  return Buffer.concat([Buffer.from(type), length, Buffer.from(body, "latin1")]);
}

/** Starts a run that lasts until its input ends, and connects to its relay. `greeting` is all that a login needs. */
async function rawClient({ name }, env) {
  const options = { env: { DATABASE_URL: `cvt+broker://${name}/url`, ...env }, input: null };
  const run = broker.start(["--no-mask", "--", "sh", "-c", 'echo "$DATABASE_URL"; cat'], options);
  const url = new URL((await run.printed(/.*\n/))[0]);
  const socket = connect({ host: url.hostname, port: url.port, noDelay: true }).on("error", () => {});
  onTestFinished(() => socket.destroy());
  let received = "";
  socket.on("data", (chunk) => (received += chunk));
  const startUp = framed("", "\0\x03\0\0user\0app\0database\0shop\0\0");
  const greeting = Buffer.concat([startUp, framed("p", `${url.password}\0`)]);
  return { run, url, socket, greeting, received: () => received };
}
const READY = "Z\0\0\0\x05I";
const sessionsOfApp = () => postgres.sql("select count(*) from pg_stat_activity where usename = 'app'");

/** Stands in front of the vault. `onLogin` gets the response to each challenge, and returns true if it has seen to it. */
async function inFrontOfVault(onLogin) {
  const front = createHttpServer((incoming, response) => {
    const { method, url, headers } = incoming;
    if (method === "POST" && url.endsWith("/login") && onLogin(response)) return;
    const pass = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    incoming.pipe(request(vault.url + url, { method, headers }, pass));
  });
  await once(front.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => front.close().closeAllConnections());
  return { COVAULT_URL: `http://127.0.0.1:${front.address().port}` };
}

beforeAll(async () => {
  const methods = { old: "md5", clear: "password", trusted: "trust", all: "scram-sha-256" };
  postgres = await startPostgres(Object.entries(methods).map(([user, how]) => `host all ${user} 127.0.0.1/32 ${how}`));
  postgres.sql(`
    create role app login password '${PASSWORD}'; create role clear login password '${PASSWORD}'; create role trusted login;
    create role "odd@one" login password '${UNUSUAL_PASSWORD}';
    set password_encryption = md5; create role old login password '${PASSWORD}';
    create database shop owner app;`);
});
afterAll(() => postgres.stop());

test("psql logs in, never holds the password, and each login is on record as a use", async () => {
  const entry = await addEntry(urlOf());
  const script = `psql -XAtc "select current_user, current_database()" && psql -XAtc "select 2" postgres && env`;
  const env = { PGHOSTADDR: "127.0.0.9", PGSSLMODE: "require", PGPASSWORD: "own" };
  const { status, stdout, stderr } = await broker.run(["--no-mask", "--broker", entry.name, "--", "sh", "-c", script], {
    env,
  });
  expect([status, stderr]).toEqual([0, ""]);
  expect(stdout).toMatch(/^app\|shop\n2\n/);
  expect(stdout).not.toContain(PASSWORD);

  const records = ok(await vault.get(`/api/audit?action=entry.login&entry_id=${entry.id}`));
  const login = { auth: "postgres", user: "app", server: `127.0.0.1:${postgres.port}` };
  expect(records).toMatchObject([{ login }, { login }]);
  const exposure = await cliFor(vault, vault.owner)(["agent", "exposure", "Agent"]);
  expect(exposure.stdout).toMatch(new RegExp(`${entry.name} .*only used`));
});

test("COPY and pg_dump carry a large table both ways", async () => {
  const entry = await addEntry(urlOf("?sslmode=require"));
  const rows = Array.from({ length: 200_000 }, (_, i) => `${i}\trow ${i}\n`).join("");
  const copy = await psql(entry, ["-c", "create table big (id int, name text)", "-c", "copy big from stdin"], {
    input: rows,
  }).done;
  expect([copy.status, copy.stderr]).toEqual([0, ""]);
  const dump = await broker.run(["--broker", entry.name, "--", "pg_dump", "-t", "big"]);
  expect(dump.stdout.includes(rows)).toBe(true);
});

test("a pool of node-postgres works from the URL, which keeps the client's own parameters", async () => {
  const entry = await addEntry(urlOf("?sslmode=require&channel_binding=require&application_name=my%20app"));
  const { stdout, stderr } = await node(
    entry,
    `
    const pool = new pg.Pool({ connectionString, max: 8, ssl: true });
    const sql = "select pg_backend_pid() as pid, current_setting('application_name') as name, pg_sleep(0.05)";
    const rows = (await Promise.all(Array.from({ length: 40 }, () => pool.query(sql)))).map(({ rows }) => rows[0]);
    console.log(new Set(rows.map(({ pid }) => pid)).size > 1, rows[0].name, new URL(connectionString).hostname);
    await pool.end();`,
  ).done;
  expect([stdout, stderr]).toEqual(["true my app 127.0.0.1\n", ""]);
});

test.each(["disable", "require"])("Ctrl-C in psql cancels its query, with sslmode=%s", async (sslmode) => {
  const entry = await addEntry(urlOf(`?sslmode=${sslmode}`));
  const run = broker.start(["--broker", entry.name, "--", "sh", "-c", `echo $$; exec psql -Xc "select pg_sleep(250)"`]);
  const [pid] = await run.printed(/\d+/);
  await expect.poll(() => postgres.sql("select count(*) from pg_stat_activity where wait_event = 'PgSleep'")).toBe("1");
  process.kill(Number(pid), "SIGINT");
  expect((await run.done).stderr).toContain("canceling statement due to user request");
});

test("the connection has the TLS that the entry asks for", async () => {
  const usesTls = async (...url) => {
    const { stdout, stderr } = await query(
      await addEntry(urlOf(...url)),
      "select ssl from pg_stat_ssl where pid = pg_backend_pid()",
    );
    return stdout.trim() || stderr;
  };
  const root = `sslrootcert=${postgres.root}`;
  expect(await usesTls("?sslmode=disable")).toBe("f");
  expect(await usesTls("")).toBe("t");
  expect(await usesTls("?channel_binding=disable")).toBe("t");
  expect(await usesTls(`?sslmode=verify-full&${root}`)).toBe("t");
  expect(await usesTls("?sslmode=verify-full")).toContain("UNABLE_TO_VERIFY_LEAF_SIGNATURE");
  expect(await usesTls("?sslmode=verify-ca")).toContain("root certificate in sslrootcert");
  // This is another spelling of 127.0.0.1, which the certificate does not have.
  expect(await usesTls(`?sslmode=verify-ca&${root}`, "app", "127.1")).toBe("t");
  expect(await usesTls(`?sslmode=verify-full&${root}`, "app", "127.1")).toContain("ERR_TLS_CERT_ALTNAME_INVALID");
  expect(await usesTls("?sslmode=require&sslrootcert=/nowhere.crt")).toContain("/nowhere.crt is not on this machine");
});

test("a root that an env file names is checked, as libpq would", async () => {
  const file = join(scratchFolder(), ".env");
  writeFileSync(file, "PGSSLROOTCERT=/nowhere.crt\n");
  const { name } = await addEntry(urlOf("?sslmode=require"));
  const { stderr } = await broker.run(["--env-file", file, "--broker", name, "--", "psql", "-Xc", "select 1"]);
  expect(stderr).toContain("/nowhere.crt is not on this machine");
});

test("channel binding works with each kind of certificate, and one with no hash cannot turn it off", async () => {
  const folder = postgres.sql("show data_directory");
  async function loginWith(kind, parameters) {
    const make = `req -x509 -nodes -subj /CN=db -keyout - -newkey ${kind}`;
    const both = execFileSync("openssl", make.split(" "), { cwd: folder, stdio: ["ignore", "pipe", "ignore"] });
    for (const file of files.keys()) writeFileSync(file, both);
    await reload();
    const { stdout, stderr } = await query(await addEntry(urlOf(`?sslmode=require${parameters}`)), "select 1");
    return stdout.trim() || stderr;
  }
  async function reload() {
    const loadedAt = () => postgres.sql("select pg_conf_load_time()");
    const before = loadedAt();
    postgres.sql("select pg_reload_conf()");
    await expect.poll(loadedAt).not.toBe(before);
  }
  const paths = postgres.sql("show ssl_cert_file; show ssl_key_file").split("\n");
  const files = new Map(paths.map((path) => [path, readFileSync(path)]));
  onTestFinished(() => {
    for (const [path, content] of files) writeFileSync(path, content);
    return reload();
  });

  const ecdsa = "ec -pkeyopt ec_paramgen_curve:P-384";
  const pss = "rsa:2048 -sigopt rsa_padding_mode:pss";
  for (const kind of ["rsa:2048 -sha1", "rsa:2048 -sha512", `${ecdsa} -sha384`, `${pss} -sha256`, `${pss} -sha384`]) {
    expect(await loginWith(kind, "&channel_binding=require"), kind).toBe("1");
  }
  // Someone between the two could show such a certificate, and pass the login on.
  expect(await loginWith("ed25519", "")).toContain("channel_binding=disable");
  expect(await loginWith("ed25519", "&channel_binding=disable")).toBe("1");
});

test("a login that arrives a byte at a time goes through, and the URL's parameters keep their spelling", async () => {
  const { url, socket, greeting, received } = await rawClient(await addEntry(urlOf("?timezone=Etc/GMT+3")));
  for (const byte of greeting) {
    socket.write(Buffer.of(byte));
    await sleep(2);
  }
  await expect.poll(received).toContain(READY);
  expect(url.search).toBe("?sslmode=disable&timezone=Etc/GMT+3");
});

test("a request to cancel, which needs no password, carries nothing else to the server", async () => {
  let connections = 0;
  const server = createServer((socket) => {
    connections++;
    socket.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const { socket } = await rawClient(await addEntry(`postgres://app@127.0.0.1:${server.address().port}/shop`));
  await once(socket.resume(), "connect");
  socket.write(framed("", `\x04\xd2\x16\x2e${"x".repeat(100)}`));
  await once(socket, "close");
  expect(connections).toBe(0);
});

test("a session ends with its client, even if both sides have more to send than the other has read", async () => {
  const { socket, greeting, received } = await rawClient(await addEntry(urlOf()));
  socket.write(greeting);
  await expect.poll(received).toContain(READY);
  socket.pause();
  const big = framed("Q", `select '${"x".repeat(1_000_000)}'\0`);
  for (let i = 0; i < 60; i++) socket.write(big);
  const stuck = "select count(*) from pg_stat_activity where wait_event = 'ClientWrite'";
  await expect.poll(() => postgres.sql(stuck)).toBe("1");
  socket.resetAndDestroy();
  await expect.poll(sessionsOfApp).toBe("0");
});

test("a login outlasts one 502 from the vault", async () => {
  let tries = 0;
  const env = await inFrontOfVault((response) => ++tries === 1 && response.writeHead(502).end("Bad Gateway"));
  expect(await query(await addEntry(urlOf()), "select 1", { env })).toMatchObject({ stdout: "1\n", stderr: "" });
  expect(tries).toBe(2);
});

test("the run ends with its command, though a login waits for a vault that hangs", async () => {
  let isAsked = false;
  const { run, socket, greeting } = await rawClient(
    await addEntry(urlOf()),
    await inFrontOfVault(() => (isAsked = true)),
  );
  socket.write(greeting);
  await expect.poll(() => isAsked).toBe(true);
  run.child.stdin.end();
  await expect.poll(() => run.child.exitCode).toBe(0);
});

test("a client that says goodbye while it waits for a tap does not spend it", async () => {
  const entry = await addEntry(urlOf(), { ask: [{}] });
  const { run, socket, greeting } = await rawClient(entry);
  socket.write(greeting);
  const id = await askedBy(run);
  socket.end(framed("X", ""));
  await expect.poll(() => socket.closed).toBe(true);
  await approve(vault, id);
  expect(await query(entry, "select 1")).toMatchObject({ stdout: "1\n", stderr: "" });
});

test("a name and a password outside ASCII log in", async () => {
  const entry = await addEntry(urlOf("", "odd%40one"), {}, UNUSUAL_PASSWORD);
  expect((await query(entry, "select current_user")).stdout).toBe("odd@one\n");
});

test.each([
  ["old", "It asks for MD5"],
  ["clear", "It asks for the password in clear text"],
  ["trusted", "It asks for no password"],
])("the role %s is refused, and the vault is not asked", async (user, why) => {
  const entry = await addEntry(urlOf("", user));
  const { status, stderr } = await query(entry, "select 1");
  expect([status, stderr]).toEqual([2, expect.stringContaining(why)]);
  expect(ok(await vault.get(`/api/audit?action=entry.broker,entry.login&entry_id=${entry.id}`))).toEqual([]);
});

test("a wrong stand-in, another user and a wrong password each get their own error", async () => {
  const entry = await addEntry(urlOf());
  const guess = await broker.run([
    "--broker",
    entry.name,
    "--",
    "env",
    `PGPASSWORD=${PASSWORD}`,
    "psql",
    "-Xc",
    "select 1",
  ]);
  expect(guess.stderr).toContain("not the stand-in password");
  expect((await psql(entry, ["-U", "clear", "-c", "select 1"]).done).stderr).toContain("logs in only as app");
  const outdated = await addEntry(urlOf(), {}, `${PASSWORD}x`);
  expect((await query(outdated, "select 1")).stderr).toContain('password authentication failed for user "app"');
});

/** A server that goes through SCRAM without knowing the password, as the protocol's manual describes it. */
async function impostor() {
  const auth = (step, text = "") => {
    const head = Buffer.from("R\0\0\0\0\0\0\0\0");
    head.writeUInt32BE(8 + text.length, 1);
    head.writeUInt32BE(step, 5);
    return Buffer.concat([head, Buffer.from(text)]);
  };
  const server = createServer((socket) => {
    socket.on("error", () => {});
    socket.on("data", (data) => {
      const [, nonce] = /n=,r=(.*)/s.exec(data) ?? [];
      if (data.length === 8) socket.write("N");
      else if (data[0] === 0) socket.write(auth(10, "SCRAM-SHA-256\0\0"));
      else if (nonce) socket.write(auth(11, `r=${nonce}more,s=c2FsdHNhbHQ=,i=4096`));
      else socket.write(Buffer.concat([auth(12, `v=${Buffer.alloc(32).toString("base64")}`), auth(0)]));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  return `postgres://app@127.0.0.1:${server.address().port}/shop`;
}

test("a server that does not know the password, or lacks the protection asked for, gets no query", async () => {
  const url = await impostor();
  const errorWith = async (parameters) => (await query(await addEntry(url + parameters), "select 1")).stderr;
  expect(await errorWith("")).toContain("could not prove that it knows the password");
  expect(await errorWith("?sslmode=require")).toContain("It has no TLS");
  expect(await errorWith("?channel_binding=require")).toContain("It has no channel binding");
});

test("a login waits for a tap, which is for one login or for a while", async () => {
  const entry = await addEntry(urlOf(), { ask: [{}] });
  const first = psql(entry, ["-c", "select 1"]);
  await approve(vault, await askedBy(first));
  expect((await first.done).stdout).toBe("1\n");

  const pool = node(
    entry,
    `
    const pool = new pg.Pool({ connectionString, max: 4 });
    console.log((await Promise.all([1, 2, 3, 4].map(() => pool.query("select 1")))).length);
    await pool.end();`,
  );
  const id = await askedBy(pool);
  await approve(vault, id, { allow_rule_seconds: 3600 });
  const { stdout, stderr } = await pool.done;
  expect([stdout, stderr.match(/Approve at/g).length]).toEqual(["4\n", 1]);

  await deny(vault, id);
  const refused = psql(entry, ["-c", "select 1"]);
  await deny(vault, await askedBy(refused), "Not \u202etoday");
  const { stderr: refusal } = await refused.done;
  expect(refusal).toContain("Their note: Not \\u202etoday");
  expect(refusal).not.toContain("\u202e");
});

test("`entry broker` sets a login up from its URL, and makes the password use-only", async () => {
  const entry = await vault.addEntry("Plain", { password: PASSWORD }, broker.agent.scope);
  const setUp = cliFor(vault, vault.owner).start([
    "entry",
    "broker",
    "Plain",
    "--field",
    "password",
    "--base-url",
    urlOf(),
  ]);
  await approveParked(vault, await askedBy(setUp));
  expect(await setUp.done).toMatchObject({ status: 0, stdout: "" });
  expect(ok(await vault.get(`/api/entries/${entry.id}`, broker.agent)).fields).toEqual({
    password: { use_only: true },
  });
  expect((await query(entry, "select 1")).stdout).toBe("1\n");

  const weak = await cliFor(vault, vault.owner)(["entry", "set", "Plain", "password"], { input: "Summer2026!" });
  expect([weak.status, weak.stderr]).toEqual([2, expect.stringContaining("could be guessed")]);
});

// This waits for the relay's own clock, and nothing in it depends on the host.
test.runIf(HOST === "node")("open connections close once the agent loses its access", async () => {
  const entry = await addEntry(urlOf());
  const run = node(
    entry,
    `
    const client = new pg.Client({ connectionString });
    client.on("error", () => console.log("closed"));
    await client.connect();
    console.log("open");`,
  );
  await run.printed(/open/);
  ok(await vault.signed("PUT", `/api/entries/${entry.id}/scopes`, { scopes: "" }));
  const { stdout, stderr } = await run.done;
  expect(stdout).toContain("closed");
  expect(stderr).toContain(`The connections of "${entry.name}" were closed. This token's scopes reach no entry`);
  await expect.poll(sessionsOfApp).toBe("0");
});
