// Opens the vaults in test/fixtures, which earlier releases wrote. Nothing here writes to a fixture.
import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient } from "@libsql/client";
import { onTestFinished } from "vitest";
import { restore } from "../../src/node/backup.ts";
import { Authenticator } from "./authenticator.ts";
import { scratchFolder } from "./commands.ts";
import { HOST, START_TIME } from "./hosts.ts";
import { freshVault } from "./vault.ts";

/** The two forms in which each fixture holds its vault. */
export const SOURCES = ["database", "backup"];

export class Fixture {
  constructor(name) {
    this.folder = join("test/fixtures", name);
    this.keys = this.readJson("made-up-keys.json");
  }

  readJson(name) {
    return JSON.parse(readFileSync(join(this.folder, name), "utf8"));
  }

  as(who) {
    return { token: this.keys.tokens[who] };
  }

  /** Opens the vault at the time when it was saved, so that nothing in it has expired. */
  async open(source, env = {}) {
    const { now = START_TIME, rootKey, hardwareKey, tokens, ownerToken = tokens.owner } = this.keys;
    const vault = await freshVault({
      setUp: false,
      clock: { now },
      ...this.#filledFrom(source, { COVAULT_ROOT_KEY: rootKey, ...env }),
    });
    vault.owner = { token: ownerToken, key: storedKey(vault.url, hardwareKey) };
    return vault;
  }

  /** Node opens a copy of the database file itself. The other hosts have no such file, and get its tables. */
  #filledFrom(source, env) {
    if (source === "backup") {
      const prepare = async ({ url, sql }) => {
        await restore({ LIBSQL_URL: url }, "", join(this.folder, "vault.backup"));
        // Logging the restore would end the requests and tickets whose formats these tests try. restore.test.ts logs it.
        await sql("drop table restore_unrecorded");
      };
      return { env, prepare };
    }
    if (HOST === "node") return { env: { ...env, LIBSQL_URL: this.#copyOf("vault.db") } };
    return { env, prepare: ({ client }) => this.load("vault.db", client) };
  }

  #copyOf(file) {
    const copy = join(scratchFolder(), file);
    copyFileSync(join(this.folder, file), copy);
    return `file:${copy}`;
  }

  /** A database file's schema, and the rows of each of its tables. */
  async read(file) {
    const client = createClient({ url: this.#copyOf(file) });
    try {
      const { rows: schema } = await client.execute("select type, name, sql from sqlite_master where sql is not null");
      const tables = {};
      for (const { name } of schema.filter(({ type }) => type === "table")) {
        tables[name] = (await client.execute(`select * from ${name}`)).rows;
      }
      return { schema, tables };
    } finally {
      client.close();
    }
  }

  /** Copies a database file into an empty database. Triggers come after the rows, so that none of them fires. */
  async load(file, client) {
    const { schema, tables } = await this.read(file);
    const own = schema.filter(({ name }) => !name.startsWith("sqlite_"));
    const createTables = own.filter(({ type }) => type === "table").map(({ sql }) => sql);
    const createTheRest = own.filter(({ type }) => type !== "table").map(({ sql }) => sql);
    // SQLite makes its table of counters by itself, and fills it as the other rows go in.
    const { sqlite_sequence: counters, ...ordinary } = tables;
    const inserts = Object.entries(ordinary).flatMap(([table, rows]) => insertsOf(table, rows));
    const setCounters = counters ? ["delete from sqlite_sequence", ...insertsOf("sqlite_sequence", counters)] : [];
    await client.batch([...createTables, ...inserts, ...setCounters, ...createTheRest], "write");
  }
}

function insertsOf(table, rows) {
  return rows.map((row) => {
    const args = Object.values(row);
    return { sql: `insert into ${table} values (${args.map(() => "?")})`, args };
  });
}

/** A hardware key that a fixture has enrolled. */
export function storedKey(origin, { id, jwk }) {
  const pair = { privateKey: createPrivateKey({ key: jwk, format: "jwk" }) };
  return Object.assign(new Authenticator(origin), { id, pair });
}

const PORT_WAIT_MS = 120_000;

/**
 * Forwards a loopback address that a fixture holds to a server of the test's, until the test ends. The address is
 * encrypted in the fixture, so its port is fixed, and runs on one machine take turns at it. Call this before opening the
 * vault, so that the vault never calls the port while something else has it.
 */
export async function forward(storedUrl, targetUrl) {
  const { port } = new URL(storedUrl);
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket);
    pipeline(socket, connect(Number(new URL(targetUrl).port), "127.0.0.1"), socket, () => sockets.delete(socket));
  });
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });

  const deadline = Date.now() + PORT_WAIT_MS;
  while (!server.listening) {
    try {
      await once(server.listen(Number(port), "127.0.0.1"), "listening");
    } catch (error) {
      if (error.code !== "EADDRINUSE" || Date.now() > deadline) throw error;
      await sleep(100);
    }
  }
}
