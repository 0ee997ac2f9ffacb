// The `rows` section: how many rows each operation writes, as sqld and a Durable Object count them. Both are billed so.
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { WORKER_BUNDLE } from "../scripts/bundle.ts";
import { listen } from "../src/node/server.ts";
import { report, send } from "./measure.ts";
import {
  bundleOwnWorker,
  cleanups,
  FIRST_AGENT_SCOPE,
  onSqld,
  onWorkerd,
  ownerAt,
  refsTo,
  type Seeded,
  SMALL,
  seed,
  seedObject,
  signed,
} from "./rig.ts";

const IMPORTED = 1000;

/** Runs once on the vault at `url`. A change includes the challenge for its tap. */
type Operation = (url: string) => Promise<unknown>;

export async function rowsWritten(folder: string): Promise<void> {
  const seeded = await seed(folder, SMALL, await serve(async () => "{}"));
  const counter = await startCounter(await onSqld(seeded));
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: counter.url });
  const startObject = await seedObject(seeded, await bundleOwnWorker("counted-object", folder));
  const standalone = await startObject();
  const objectRows = async (): Promise<number> => (await fetch(`${standalone.url}/rows-written`)).json();

  for (const [name, operation] of Object.entries(operationsOn(seeded))) {
    const sqldBefore = counter.rows;
    const objectBefore = await objectRows();
    await operation(worker.url);
    await operation(standalone.url);
    const inObject = (await objectRows()) - objectBefore;
    report(`Rows written in sqld: ${name}`, counter.rows - sqldBefore, `${inObject} in a Durable Object`);
  }
}

function operationsOn(seeded: Seeded): Record<string, Operation> {
  const call =
    (path: string, body?: object): Operation =>
    (url) =>
      send({ url: url + path, token: seeded.tokens[1], body });
  const change =
    (method: string, path: string, body?: object): Operation =>
    (url) =>
      signed(ownerAt(seeded, url), method, path, body);
  const logins = Array.from({ length: IMPORTED }, (_, i) => login(i));
  return {
    "a first read": call("/api/entries/1"),
    "a repeated read": call("/api/entries/1"),
    "a list without values": call("/api/entries?view=meta"),
    "a first resolve of 20": (url) => send({ url: `${url}/api/resolve`, token: seeded.tokens[2], body: refsTo(20) }),
    "a first brokered call": call("/broker/2/"),
    "a repeated brokered call": call("/broker/2/"),
    "signing in": (url) => ownerAt(seeded, url).signIn(),
    "adding a login": change("POST", "/api/entries", login(IMPORTED)),
    "changing its password": change("PUT", `/api/entries/${SMALL.entries + 1}`, { fields: login(IMPORTED).fields }),
    "adding an agent": change("POST", "/api/agents", { name: "New agent" }),
    [`importing ${IMPORTED} logins`]: change("POST", "/api/import", { entries: logins }),
  };
}

function login(i: number): { name: string; scopes: string; fields: object } {
  const fields = {
    username: `user${i}@example.com`,
    url: `https://app${i}.example.com`,
    password: crypto.randomUUID(),
  };
  return { name: `Site ${i}`, scopes: FIRST_AGENT_SCOPE, fields };
}

/** Stands between the vault and sqld, and adds up the `rows_written` of every statement's result. */
async function startCounter(target: string): Promise<{ url: string; rows: number }> {
  const counter = { url: "", rows: 0 };
  counter.url = await serve(async (path, body) => {
    const reply = await (await fetch(target + path, { method: "POST", body })).text();
    for (const [, count] of reply.matchAll(/"rows_written":(\d+)/g)) counter.rows += Number(count);
    return reply;
  });
  return counter;
}

/** Starts a server on loopback, and returns its URL. */
async function serve(answer: (path: string, body: string) => Promise<string>): Promise<string> {
  const server = createServer(async (request, response) =>
    response.end(await answer(request.url ?? "", await text(request))),
  );
  const port = await listen(server, { port: 0, host: "127.0.0.1" });
  cleanups.push(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${port}`;
}
