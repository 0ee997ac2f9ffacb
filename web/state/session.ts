// Signing in and out. The session's token and the L3 key live in this module's memory and nowhere else, so a reload
// forgets both.
import { Client } from "../../src/client/client.ts";
import { fetchTransport, type Transport } from "../../src/client/connection.ts";
import { LIFETIMES } from "../../src/protocol/limits.ts";
import type { Agent } from "../../src/protocol/wire/agents.ts";
import { signWithPrf } from "../crypto/authenticator.ts";
import { findL3Key, type L3Key } from "../crypto/l3.ts";
import { Cell } from "./cell.ts";

const IDLE_MS = 10 * 60_000;
const RENEWAL_MS = 2 * 60_000;
const IDLE_CHECK_MS = 5000;
const IDLE_WARNING_MS = 60_000;
const AGE_WARNING_MS = 5 * 60_000;

export interface SignedIn {
  client: Client;
  me: Agent;
  /** The hardware key that signed in. */
  keyId: string;
  /** Derived from that key's PRF output. Unset if it returned none. */
  wrappingKey: CryptoKey | undefined;
}

/** A client without a token, for the routes that need none. */
export const publicApi = new Client({ url: location.origin, retries: 1 });
/** What to call this vault, for someone who looks after several: its name if it has one, or else the host. */
export const vaultName = new Cell(location.host);
export const session = new Cell<SignedIn | undefined>(undefined);
/** Set in place of `session` for a person who signed in with an agent's token, and gets the read-only view. */
export const reader = new Cell<Pick<SignedIn, "client" | "me"> | undefined>(undefined);
/** Whether to ask for a token, and not for a hardware key. */
export const usesToken = new Cell(false);
export const l3Key = new Cell<L3Key | undefined>(undefined);
/** Why the last session ended, unless its user ended it. */
export const signOutReason = new Cell<string | undefined>(undefined);
/** Goes up by one after each change to the vault, which makes the views load their data again. */
export const revision = new Cell(0);

/** Set shortly before the session ends: because its user is idle, or because it has reached its greatest age. */
export const endingSoon = new Cell<"idle" | "age" | undefined>(undefined);

let startedAt = 0;
let lastActive = 0;
let lastRenewed = 0;

export function signedIn(): SignedIn {
  if (!session.value) throw new Error("The session has ended. Sign in again.");
  return session.value;
}

/** The signed-in client. */
export function api(): Client {
  return reader.value?.client ?? signedIn().client;
}

/** Makes a cell that goes back to its first value when the session ends, so the next person finds nothing in it. */
export function sessionCell<Value>(initial: Value): Cell<Value> {
  const cell = new Cell(initial);
  session.watch((signedIn) => {
    if (!signedIn) cell.set(initial);
  });
  return cell;
}

export function refresh(): void {
  revision.set(revision.value + 1);
}

export async function signIn(): Promise<void> {
  const { challenge, challenge_id, rp_id } = await publicApi.signInChallenge();
  const { assertion, wrappingKey } = await signWithPrf({ challenge, rp_id });
  const { token } = await publicApi.signIn({ challenge_id, response: assertion });
  const client = clientFor(token);
  const [me, keys, recovery] = await Promise.all([client.whoami(), client.listKeys(), client.recovery()]);

  const wraps = keys.find(({ id }) => id === assertion.id)?.l3_wraps ?? [];
  // The vault's L3 key is the one that its recovery code protects. Any other is ignored.
  const key = wrappingKey && recovery.set ? await findL3Key(wrappingKey, wraps, recovery.l3_key_id) : undefined;
  startSession({ client, me, keyId: assertion.id, wrappingKey }, key);
}

/** A client that ends its session in the console as soon as the vault answers 401. */
export function clientFor(token: string): Client {
  const transport: Transport = async (request) => {
    const reply = await fetchTransport(request);
    if (reply.status === 401 && session.value?.client === client) endSession("Your session has ended.");
    return reply;
  };
  const client: Client = new Client({ url: location.origin, token, transport, retries: 1, timeoutMs: 60_000 });
  return client;
}

export function startSession(started: SignedIn, key: L3Key | undefined): void {
  lastActive = Date.now();
  lastRenewed = lastActive;
  startedAt = lastActive;
  endingSoon.set(undefined);
  signOutReason.set(undefined);
  l3Key.set(key);
  reader.set(undefined);
  usesToken.set(false);
  session.set(started);
}

export function startReading(started: Pick<SignedIn, "client" | "me">): void {
  lastActive = Date.now();
  endingSoon.set(undefined);
  reader.set(started);
}

export function signOut(why?: string): void {
  // Even if this request fails, the session is over, because nothing remembers its token.
  session.value?.client.signOut().catch(() => undefined);
  endSession(why);
}

function endSession(why: string | undefined): void {
  l3Key.value?.secret.fill(0);
  l3Key.set(undefined);
  signOutReason.set(why);
  reader.set(undefined);
  session.set(undefined);
}

/** Compares clock times instead of setting one long timer, because timers stand still while a laptop sleeps. */
function endIfIdle(): void {
  const isSignedIn = session.value || reader.value;
  if (isSignedIn && Date.now() - lastActive >= IDLE_MS) signOut("You were signed out after ten idle minutes.");
}

function warnOfEnd(): void {
  const now = Date.now();
  // A token has no greatest age.
  const isOld = session.value !== undefined && now - startedAt >= LIFETIMES.session * 1000 - AGE_WARNING_MS;
  const isIdle = now - lastActive >= IDLE_MS - IDLE_WARNING_MS;
  let why: typeof endingSoon.value;
  if (isIdle) why = "idle";
  else if (isOld) why = "age";
  if (why !== endingSoon.value) endingSoon.set(why);
}

/** Replaces the session with a new one, and leaves the page as it is. */
export async function signInAgain(): Promise<void> {
  const before = signedIn().client;
  await signIn();
  before.signOut().catch(() => undefined);
}

/** Tells the vault now and then that the user is still there, so that it keeps the session alive. */
function noteActivity(): void {
  endIfIdle();
  lastActive = Date.now();
  warnOfEnd();
  if (!session.value || lastActive - lastRenewed < RENEWAL_MS) return;
  lastRenewed = lastActive;
  session.value.client.renewSession().catch(() => undefined);
}

setInterval(endIfIdle, IDLE_CHECK_MS);
setInterval(warnOfEnd, IDLE_CHECK_MS);
for (const event of ["pointerdown", "keydown", "wheel"]) {
  addEventListener(event, noteActivity, { capture: true, passive: true });
}
