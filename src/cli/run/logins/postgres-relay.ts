// A relay on loopback that stands for a Postgres server. A client logs in to it with the stand-in key. The relay logs in
// to the real server with the vault's help, and from then on only passes bytes between the two.
import { once, setMaxListeners } from "node:events";
import type { AddressInfo, Socket } from "node:net";
import type { Client } from "../../../client/client.ts";
import { ApiError } from "../../../client/errors.ts";
import { type PostgresUrl, parsePostgresUrl, serverOf } from "../../../protocol/logins/postgres-url.ts";
import { clientFor } from "../../connection/connect.ts";
import { CliError } from "../../framework/errors.ts";
import { codeOf, type Service } from "../broker/forward.ts";
import { isSame } from "../broker/stand-in.ts";
import { atEndOfRun } from "../cleanup.ts";
import { watchAccess } from "./access-watch.ts";
import { connectTo, LoginFailed } from "./postgres-connect.ts";
import { logIn, type Prove, ServerRefused } from "./postgres-login.ts";
import {
  AUTH,
  CANCEL_REQUEST,
  fatalError,
  GSS_REQUEST,
  message,
  readFirstMessage,
  readMessage,
  SSL_REQUEST,
  textsIn,
  VERSION_3_0,
} from "./postgres-messages.ts";
import { Closed } from "./read.ts";
import { serveSockets, tell, vaultUntil, withTap } from "./serve.ts";

/** A client has this long to give the stand-in key. */
const GREETING_MS = 60_000;
/** Its code, and the process and the key of a session. */
const CANCEL_BYTES = 12;

/** Starts the relay, and returns the connection URL for the command. */
export async function startRelay(service: Service, env: ReadonlyMap<string, string>): Promise<string> {
  const { id, name, broker } = service;
  const url = parsePostgresUrl(broker.base_url);
  if (typeof url === "string") throw new CliError("failed", `The URL of "${name}" ${url}.`, "Update covault.");
  url.sslrootcert ||= env.get("PGSSLROOTCERT");

  async function check(vault: Client): Promise<void> {
    const { base_url } = await vault.checkLogin(id);
    if (base_url !== broker.base_url) throw new Error("The entry's URL has changed. Start the run again.");
  }
  // Many clients hide why they could not connect, so an agent that may not log in is told before the command starts.
  await check(clientFor(service.vault.origin, service.vault.token));
  const endOfRun = new AbortController();
  atEndOfRun(() => endOfRun.abort());
  // Several checks may be waiting at once.
  setMaxListeners(0, endOfRun.signal);
  const watch = watchAccess(
    () => check(vaultUntil(endOfRun.signal, service)),
    (cause) => tell(`The connections of "${name}" were closed. ${cause}`),
  );

  const relay = await serveSockets({ host: "127.0.0.1", port: 0 }, async (client, signal) => {
    client.setTimeout(GREETING_MS, () => client.destroy());
    const first = await readPastEncryption(client);
    if (first.readUInt32BE() === CANCEL_REQUEST) return cancel(url, first, client);

    const parameters = await admit(client, first, url.user, service.key);
    if (!parameters) return;
    client.setTimeout(0);
    // All that a client can say now is goodbye. Left unread, that would hide its hanging up, and it would spend a tap.
    const hangUp = (): unknown => client.destroy();
    client.on("data", hangUp);

    const vault = vaultUntil(signal, service);
    const prove: Prove = (challenge) => vault.proveToPostgres(id, { ...challenge, base_url: broker.base_url });
    try {
      const server = await withTap(service, signal, () => openSession(url, parameters, prove, signal));
      client.off("data", hangUp).write(message("R", AUTH.ok));
      watch(client);
      watch(server);
      join(client, server);
    } catch (error) {
      if (!signal.aborted) client.end(refusalFor(error, name, url));
    }
  });
  return localUrl(service, url, (relay.address() as AddressInfo).port);
}

/** The relay has no TLS of its own, since nothing leaves this machine before it. */
async function readPastEncryption(client: Socket): Promise<Buffer> {
  const declined = new Set<number>();
  for (;;) {
    const first = await readFirstMessage(client);
    const code = first.readUInt32BE();
    if ((code !== SSL_REQUEST && code !== GSS_REQUEST) || declined.has(code)) return first;
    declined.add(code);
    client.write("N");
  }
}

/** The request has the key that the server gave to one session, and needs no login. */
async function cancel(url: PostgresUrl, request: Buffer, client: Socket): Promise<void> {
  if (request.length !== CANCEL_BYTES) throw new Closed();
  // Some clients hang up as soon as they have sent it.
  const server = await connectTo(url, AbortSignal.timeout(GREETING_MS));
  server.write(message("", request));
  await once(server.resume(), "close").finally(() => client.end());
}

/** Asks for the stand-in key. Returns the client's start-up parameters, or undefined if it has been turned away. */
async function admit(
  client: Socket,
  first: Buffer,
  user: string,
  key: string,
): Promise<Map<string, string> | undefined> {
  const version = first.readUInt32BE();
  if (version >>> 16 !== 3) throw new Closed();
  const texts = textsIn(first.subarray(4));
  const parameters = new Map<string, string>();
  for (let i = 0; texts[i]; i += 2) parameters.set(texts[i] ?? "", texts[i + 1] ?? "");

  // Every server speaks version 3.0, so a client that wants more is told to do without.
  const extensions = [...parameters.keys()].filter((name) => name.startsWith("_pq_."));
  for (const name of extensions) parameters.delete(name);
  if (version !== VERSION_3_0 || extensions.length > 0)
    client.write(message("v", VERSION_3_0, extensions.length, ...extensions));

  client.write(message("R", AUTH.clearText));
  const [password = ""] = textsIn((await readMessage(client)).body);
  if (!isSame(password, key)) client.end(fatalError("That is not the stand-in password of this run."));
  else if (parameters.get("user") !== user) client.end(fatalError(`This entry logs in only as ${user}.`));
  else return parameters;
  return undefined;
}

/** A server would not wait for a tap, so each try has a connection of its own. */
async function openSession(
  url: PostgresUrl,
  parameters: Map<string, string>,
  prove: Prove,
  hangUp: AbortSignal,
): Promise<Socket> {
  const thisTry = new AbortController();
  const giveUp = (): void => thisTry.abort();
  hangUp.addEventListener("abort", giveUp);
  try {
    const server = await connectTo(url, thisTry.signal);
    await logIn(server, url, parameters, prove);
    hangUp.throwIfAborted();
    return server.setTimeout(0);
  } catch (error) {
    giveUp();
    throw error;
  } finally {
    hangUp.removeEventListener("abort", giveUp);
  }
}

/** When one side closes, the other still gets what was sent to it. It may not read that until we have read from it. */
function join(client: Socket, server: Socket): void {
  client.pipe(server).pipe(client);
  client.on("close", () => server.resume().destroySoon());
  server.on("close", () => client.resume().destroySoon());
}

function refusalFor(error: unknown, name: string, url: PostgresUrl): Buffer {
  if (error instanceof ServerRefused) return message("E", error.body);
  const text = `"${name}" could not log in to ${serverOf(url)}. ${causeOf(error)}`;
  tell(text);
  return fatalError(text);
}

function causeOf(error: unknown): string {
  if (error instanceof ApiError || error instanceof LoginFailed) return error.message;
  if (error instanceof Closed) return "It closed the connection.";
  const failure = `The connection failed (${codeOf(error)}).`;
  const isUnknownRoot = /^UNABLE_TO_|SELF_SIGNED/.test(codeOf(error));
  return isUnknownRoot ? `${failure} Name the server's root certificate in sslrootcert or PGSSLROOTCERT.` : failure;
}

/** The scheme stays as the owner spelled it, since some libraries know only one of the two. */
function localUrl({ broker, key }: Service, { user, database, clientParameters }: PostgresUrl, port: number): string {
  const { protocol } = new URL(broker.base_url);
  const query = ["sslmode=disable", ...clientParameters];
  return `${protocol}//${encodeURIComponent(user)}:${key}@127.0.0.1:${port}/${encodeURIComponent(database)}?${query.join("&")}`;
}

/** These would send libpq elsewhere, or have it insist on what the relay does in its place. */
const RIVAL_VARIABLES = /^PG(HOSTADDR|SERVICE|SSL\w+|REQUIRE\w+|CHANNELBINDING|GSSENCMODE)$/;

/** Points psql, and whatever else reads libpq's variables, at a relay. */
export function setLibpqVariables(relayUrl: string, env: Map<string, string>): void {
  for (const name of env.keys()) {
    if (RIVAL_VARIABLES.test(name)) env.delete(name);
  }
  const { hostname, port, username, password, pathname, searchParams } = new URL(relayUrl);
  env.set("PGHOST", hostname).set("PGPORT", port).set("PGSSLMODE", "disable");
  env.set("PGUSER", decodeURIComponent(username)).set("PGPASSWORD", password);
  env.set("PGDATABASE", decodeURIComponent(pathname.slice(1)));
  const options = searchParams.get("options");
  if (options) env.set("PGOPTIONS", options);
}
