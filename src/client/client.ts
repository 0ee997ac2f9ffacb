// The client of a vault's API. The CLI, the console and the MCP tools use it, and the package exports it.
// A change that needs a tap is described by changes.ts, and is made with `apply` or `park`. A list that is read page by
// page is named in lists.ts.

import { ASSERTION_HEADER, boundChallenge, CHALLENGE_HEADER } from "../protocol/binding.ts";
import { fromBase64, randomBytes, sha256Hex, toBase64Url, toUtf8 } from "../protocol/bytes.ts";
import { CHANGE_ID_HEADER, LOCATION_HEADER } from "../protocol/headers.ts";
import { idOrName } from "../protocol/references.ts";
import type { TotpCode } from "../protocol/totp.ts";
import type { Agent, AgentWithToken, DeletedAgent, ScopeUse } from "../protocol/wire/agents.ts";
import type {
  AuditQuery,
  AuditRecord,
  AuditRetention,
  ChangeHead,
  Exposure,
  UnusedShares,
} from "../protocol/wire/audit.ts";
import type { BackupStatus, RestorePage, RestoreRequest } from "../protocol/wire/backup.ts";
import type { Status } from "../protocol/wire/common.ts";
import type {
  AwsCredentials,
  Broker,
  Entry,
  EntryMeta,
  EntryVersion,
  ExportPage,
  TrashedEntry,
  TrialCall,
  TrialOutcome,
} from "../protocol/wire/entries.ts";
import type { Identity, JobToken } from "../protocol/wire/identities.ts";
import type {
  Assertion,
  Challenge,
  Enrolled,
  Enrolment,
  EnrolmentOptions,
  HardwareKey,
  KeyApproval,
  PendingInvite,
  Recovery,
  Session,
  SignIn,
  SignInChallenge,
} from "../protocol/wire/keys.ts";
import type { PostgresChallenge, PostgresProof, SshChallenge, SshProof } from "../protocol/wire/logins.ts";
import type {
  BegunPairing,
  MoreEntries,
  NewPairing,
  PairedEntry,
  Pairing,
  PairingResult,
} from "../protocol/wire/pairings.ts";
import type { AccessRequest, Lease, VaultRequest } from "../protocol/wire/requests.ts";
import type { ScanDigests, ScanMatches, ScanShapes } from "../protocol/wire/scan.ts";
import type { Usage } from "../protocol/wire/usage.ts";
import type { Delivery, Webhook, WebhookTest } from "../protocol/wire/webhooks.ts";
import type { Change } from "./changes.ts";
import type { Transport } from "./connection.ts";
import { type ApiRequest, Connection, type ListPath } from "./connection.ts";
import { ApiError } from "./errors.ts";
import { lists, withQuery } from "./lists.ts";

/** Has a hardware key sign a challenge. */
export type Signer = (challenge: Challenge) => Promise<Assertion>;

const BROKER_TIMEOUT_MS = 600_000;
/** For a backup or a restore, which copies the whole vault. */
const BULK_TIMEOUT_MS = 3_600_000;

/** Marks a call other than a GET that is safe to repeat. */
const REPEATABLE = { repeatable: true };

/** The change log keeps a digest of the body. With a salt in it, the digest cannot confirm a guess at a value. */
function salted(body: object | undefined): object | undefined {
  return body && { ...body, salt: toBase64Url(randomBytes(16)) };
}

/** Whoever has this id and the same token can get the reply again, so it is random, and is used for one change. */
export function newChangeId(): string {
  return toBase64Url(randomBytes(32));
}

/** An HTTP library would quote a malformed key in its error, so the vault is left to refuse an empty one. */
function keyHeader(key: string): Record<string, string> {
  const isVisibleAscii = /^[!-~]+$/.test(key);
  return { "X-API-Key": isVisibleAscii ? key : "" };
}

/** A vault's API. A list method follows the pages to the end. A refusal throws `ApiError`. */
export class Client extends Connection {
  status(): Promise<Status> {
    return this.#get("/api/status");
  }

  whoami(): Promise<Agent> {
    return this.#get("/api/whoami");
  }

  /** `caps` is null unless the vault is hosted. */
  usage(): Promise<Usage> {
    return this.#get("/api/usage");
  }

  /** Returns names and field names, never values. `name` matches a whole name. */
  listEntries(filter: { name?: string } = {}): Promise<EntryMeta[]> {
    return this.all(lists.entries(filter));
  }

  /** Returns names and field names, never values. */
  search(q: string): Promise<EntryMeta[]> {
    return this.all(lists.entries({ q }));
  }

  describeEntry(id: number): Promise<EntryMeta> {
    return this.#get(`/api/entries/${id}?view=meta`);
  }

  /** Describes an entry, without its values. `entry` is an id or a whole name. */
  async findEntry(entry: string | number): Promise<EntryMeta> {
    const which = idOrName(String(entry));
    if (typeof which === "number") return this.describeEntry(which);

    const matches = await this.listEntries({ name: which });
    const [found] = matches;
    if (!found) throw new ApiError(404, "not_found", `This token reaches no entry named ${JSON.stringify(which)}.`);
    if (matches.length > 1) {
      const ids = matches.map(({ id }) => id).join(", ");
      const message = `More than one entry has that name. Use one of their ids: ${ids}.`;
      throw new ApiError(409, "conflict", message, "ambiguous");
    }
    return found;
  }

  /** Makes a request only if `entry` is a name. */
  async idOf(entry: string | number): Promise<number> {
    const which = idOrName(String(entry));
    if (typeof which === "number") return which;
    const found = await this.findEntry(which);
    return found.id;
  }

  /** Returns an entry with its readable values, so the vault records a disclosure. */
  getEntry(id: number): Promise<Entry> {
    return this.#get(`/api/entries/${id}`);
  }

  totp(id: number): Promise<TotpCode> {
    return this.#get(`/api/ext/totp/${id}`);
  }

  /** Returns the value of each reference, in one request. If any fails, they all do. */
  async resolve(refs: readonly string[]): Promise<Record<string, string>> {
    const { values } = await this.#post<{ values?: Record<string, string> }>("/api/resolve", { refs }, REPEATABLE);
    if (values && refs.every((ref) => typeof values[ref] === "string")) return values;
    throw new ApiError(200, "bad_reply", `${this.origin} left a reference unanswered.`);
  }

  /** Returns the value of one reference. */
  async read(reference: string): Promise<string> {
    const values = await this.resolve([reference]);
    return values[reference] as string;
  }

  /** Makes a new agent with a registration key. It needs no token. */
  async register(key: string, name: string): Promise<AgentWithToken> {
    const headers = keyHeader(key);
    return this.#change({ method: "POST", path: "/api/agents/register", body: JSON.stringify({ name }), headers });
  }

  listHistory(id: number): Promise<EntryVersion[]> {
    return this.all(`/api/entries/${id}/history`);
  }

  listTrash(): Promise<TrashedEntry[]> {
    return this.all(lists.trash());
  }

  listAgents(): Promise<Agent[]> {
    return this.all(lists.agents());
  }

  getAgent(id: number): Promise<Agent> {
    return this.#get(`/api/agents/${id}`);
  }

  listDeletedAgents(): Promise<DeletedAgent[]> {
    return this.all(lists.deletedAgents());
  }

  /** Returns undefined unless an agent with this id has been deleted. */
  findDeletedAgent(id: number): Promise<DeletedAgent | undefined> {
    return this.listed(lists.deletedAgents(), id);
  }

  listScopes(): Promise<ScopeUse[]> {
    return this.all("/api/scopes");
  }

  listKeys(): Promise<HardwareKey[]> {
    return this.all("/api/webauthn/credentials");
  }

  /** Returns what a hardware key approved that would end if it were removed. */
  async keyApprovals(id: string): Promise<KeyApproval[]> {
    const path = `/api/webauthn/credentials/${encodeURIComponent(id)}/approvals`;
    const { approvals } = await this.#get<{ approvals: KeyApproval[] }>(path);
    return approvals;
  }

  /** Returns the invites that can still be used, without their codes. */
  listInvites(): Promise<PendingInvite[]> {
    return this.all("/api/webauthn/invites");
  }

  /** Returns one page of the audit log, newest first. */
  async audit(filter: Partial<AuditQuery> = {}): Promise<{ records: AuditRecord[]; more: boolean }> {
    const { items, next } = await this.page(lists.audit(filter));
    return { records: items, more: next !== undefined };
  }

  auditRetention(): Promise<AuditRetention> {
    return this.#get("/api/audit/retention");
  }

  enrolmentOptions(code: string): Promise<EnrolmentOptions> {
    return this.#post("/api/webauthn/register/options", { code }, REPEATABLE);
  }

  enrol(enrolment: Enrolment): Promise<Enrolled> {
    return this.#change({ method: "POST", path: "/api/webauthn/register", body: JSON.stringify(enrolment) });
  }

  signInChallenge(): Promise<SignInChallenge> {
    return this.#post("/api/session/challenge", {}, REPEATABLE);
  }

  signIn(signIn: SignIn): Promise<Session> {
    return this.#post("/api/session", signIn);
  }

  /** Returns the time at which the session now expires. */
  async renewSession(): Promise<number> {
    const call = { method: "PUT", path: "/api/session", ...REPEATABLE };
    const session = await this.#request<Pick<Session, "expires_at">>(call);
    return session.expires_at;
  }

  async signOut(): Promise<void> {
    await this.send({ method: "DELETE", path: "/api/session" });
  }

  recovery(): Promise<Recovery> {
    return this.#get("/api/recovery");
  }

  /** Returns every entry, with its use-only values. The ticket comes from `changes.beginExport`, which needs a tap. */
  async exportEntries(ticket: string): Promise<Entry[]> {
    const all: Entry[] = [];
    let after: number | null = 0;
    while (after !== null) {
      const page: ExportPage = await this.#post("/api/export/entries", { ticket, after }, REPEATABLE);
      all.push(...page.entries);
      after = page.next_after;
    }
    return all;
  }

  /**
   * Returns the text of a backup. The ticket comes from `changes.beginBackup`, which needs a tap. A download can end early,
   * so it is whole only if its last line is a checksum that matches.
   */
  downloadBackup(
    ticket: string,
    { ownKey, transport }: { ownKey?: string; transport?: Transport } = {},
  ): Promise<string> {
    const body = JSON.stringify({ ticket, root_key: ownKey });
    return this.text({
      method: "POST",
      path: "/api/backup/file",
      body,
      transport,
      timeoutMs: BULK_TIMEOUT_MS,
      ...REPEATABLE,
    });
  }

  backupStatus(): Promise<BackupStatus> {
    return this.#get("/api/backup/status");
  }

  uploadBackupPage(page: RestorePage): Promise<void> {
    return this.#post("/api/restore/pages", page, REPEATABLE);
  }

  /** Replaces an empty vault with the pages that were uploaded. */
  restoreBackup(request: RestoreRequest): Promise<void> {
    return this.#post("/api/restore", request, { timeoutMs: BULK_TIMEOUT_MS });
  }

  exposure(agentId: number): Promise<Exposure[]> {
    return this.all(`/api/agents/${agentId}/exposure`);
  }

  /** Returns the number of the latest change, which tells whether the vault has changed. */
  changeHead(): Promise<ChangeHead> {
    return this.#get("/api/changes/head");
  }

  /** Returns the entries of which a scan has found a value. Those with no `leaked_fields` have since been rotated. */
  leaks(): Promise<Exposure[]> {
    return this.all("/api/leaks");
  }

  scanShapes(): Promise<ScanShapes> {
    return this.#get("/api/scan/shapes");
  }

  scanMatches(digests: ScanDigests): Promise<ScanMatches> {
    return this.#post("/api/scan", digests, REPEATABLE);
  }

  /** Asks for a new agent and its entries. It needs no token. It is safe to repeat, as nobody learns a lost one's code. */
  beginPairing(pairing: NewPairing): Promise<BegunPairing> {
    return this.#post("/api/pairings", pairing, REPEATABLE);
  }

  /**
   * Asks for more entries for this client's agent. `wants` asks for existing ones, and `updates` proposes new values for its
   * own. An update of any other entry is refused at once, as `out_of_scope`.
   */
  pairEntries(entries: PairedEntry[], more: Pick<MoreEntries, "wants" | "updates"> = {}): Promise<BegunPairing> {
    return this.#post("/api/pairings/entries", { entries, ...more }, REPEATABLE);
  }

  /** `key` is from `beginPairing` or `pairEntries`. An approved result is given once. It is a 409 if the agent, or an entry to update, has changed. */
  pairingResult(key: string): Promise<PairingResult> {
    return this.#request({ method: "POST", path: "/api/pairings/result", headers: keyHeader(key) });
  }

  async withdrawPairing(key: string): Promise<void> {
    await this.send({ method: "POST", path: "/api/pairings/withdraw", headers: keyHeader(key), ...REPEATABLE });
  }

  getPairing(code: string): Promise<Pairing> {
    return this.#get(`/api/pairings/${encodeURIComponent(code)}`);
  }

  async denyPairing(code: string): Promise<void> {
    await this.send({ method: "POST", path: `/api/pairings/${encodeURIComponent(code)}/deny` });
  }

  unusedGrants(): Promise<UnusedShares[]> {
    return this.all(lists.unusedShares());
  }

  listIdentities(): Promise<Identity[]> {
    return this.all(lists.identities());
  }

  /** Exchanges a job's OIDC token for a token of the vault's. It needs no token. */
  exchangeIdentity(jwt: string): Promise<JobToken> {
    return this.#post("/api/identities/token", { jwt });
  }

  listWebhooks(): Promise<Webhook[]> {
    return this.all(lists.webhooks());
  }

  testWebhook(id: number): Promise<WebhookTest> {
    return this.#post(`/api/webhooks/${id}/test`, {});
  }

  listDeliveries(webhookId: number, status?: Delivery["status"]): Promise<Delivery[]> {
    return this.all(withQuery(`/api/webhooks/${webhookId}/deliveries`, { status }));
  }

  listLeases(): Promise<Lease[]> {
    return this.all(lists.leases());
  }

  requestAccess(request: Omit<AccessRequest, "kind">): Promise<VaultRequest> {
    return this.#ask({ kind: "access", ...request });
  }

  listOwnRequests(): Promise<VaultRequest[]> {
    return this.all("/api/own-requests");
  }

  /** A parked change's result is given once. With the same `changeId` in every call of a wait, a lost reply does not lose it. */
  getRequest(id: number, changeId?: string): Promise<VaultRequest> {
    const headers = changeId ? { [CHANGE_ID_HEADER]: changeId } : undefined;
    return this.#request({ method: "GET", path: `/api/requests/${id}`, headers });
  }

  /**
   * Like `getRequest`, for a parked change that replaces this client's own token. `resultKey` is the `result_key` that
   * `park` returned. It needs no token, so it still works once the change has run.
   */
  getRequestByResultKey(id: number, resultKey: string, changeId = newChangeId()): Promise<VaultRequest> {
    const headers = { ...keyHeader(resultKey), [CHANGE_ID_HEADER]: changeId };
    return this.#request({ method: "POST", path: `/api/requests/${id}/result`, headers, ...REPEATABLE });
  }

  /** The agent that asked is shown the note. */
  denyRequest(id: number, note?: string): Promise<VaultRequest> {
    return this.#post(`/api/requests/${id}/deny`, { note }, REPEATABLE);
  }

  /** For an entry whose broker has `auth: "aws"`. */
  awsCredentials(entryId: number): Promise<AwsCredentials> {
    return this.#post(`/api/entries/${entryId}/aws-credentials`, {}, REPEATABLE);
  }

  /** Has the vault answer a Postgres server's challenge. A repeat could spend a second grant, so there is none. */
  proveToPostgres(entryId: number, challenge: Omit<PostgresChallenge, "auth">): Promise<PostgresProof> {
    return this.#post(`/api/entries/${entryId}/login`, { auth: "postgres", ...challenge });
  }

  /** Has the vault sign a login to an SSH server. */
  proveToSsh(entryId: number, challenge: Omit<SshChallenge, "auth">): Promise<SshProof> {
    return this.#post(`/api/entries/${entryId}/login`, { auth: "ssh", ...challenge });
  }

  /** Returns the settings of an entry that answers logins. It throws unless this token may log in with it now. */
  checkLogin(entryId: number): Promise<Broker> {
    return this.#get(`/api/entries/${entryId}/login`);
  }

  /** Says what the entry's broker would do with a call, and makes none. */
  tryCall(entryId: number, call: TrialCall): Promise<TrialOutcome> {
    return this.#post(`/api/entries/${entryId}/try`, call, REPEATABLE);
  }

  /** Makes one call through an entry's broker. `path` follows the entry's base URL. `location` is a redirect's target. */
  async broker(
    entry: string | number,
    { timeoutMs = BROKER_TIMEOUT_MS, ...call }: Omit<ApiRequest, "repeatable">,
  ): Promise<{ status: number; body: string; location?: string }> {
    const start = `/broker/${encodeURIComponent(entry)}/`;
    // Parsing resolves any `..` in the path, so that the check below sees where the call would really go.
    const { pathname, search } = new URL(this.origin + start + call.path.replace(/^\//, ""));
    if (!pathname.startsWith(start)) {
      throw new ApiError(400, "bad_request", "The path leads out of the entry's broker.");
    }
    const reply = await this.relay({ ...call, path: pathname + search, timeoutMs });
    const location = reply.header(LOCATION_HEADER);
    return { status: reply.status, body: reply.body, ...(location && { location }) };
  }

  /**
   * Throws if the change's route would refuse its body. It changes nothing, and needs no tap. A vault that cannot check it,
   * such as one of an earlier release, is left to decide after the tap.
   */
  async check({ method, path, body }: Change<unknown>): Promise<void> {
    if (!body) return;
    try {
      await this.#post("/api/check", { method, path, body }, REPEATABLE);
    } catch (error) {
      const isBadInput = error instanceof ApiError && (error.code === "bad_request" || error.code === "too_large");
      if (isBadInput) throw error;
    }
  }

  /** Makes a change, with a tap that is bound to it and approves no other. */
  async apply<Result>({ method, path, body }: Change<Result>, sign: Signer): Promise<Result> {
    const call = { method, path, body: JSON.stringify(salted(body)) };
    const headers = await this.#tapHeaders(call, sign);
    return this.#change({ ...call, headers });
  }

  /** Makes a change to an entry without a tap. Only an agent with the capability entries:write can, in a sandbox. */
  async applyInSandbox<Result>({ method, path, body }: Change<Result>): Promise<Result> {
    return this.#change({ method, path, body: JSON.stringify(body) });
  }

  /** Leaves a change for someone to tap for in the console. */
  park({ method, path, body }: Change<unknown>): Promise<VaultRequest> {
    return this.#ask({ kind: "change", method, path, body: salted(body) });
  }

  /** Approves a parked change. The tap is bound to `parked`, so the vault can run no other change with it. */
  async approveParked(id: number, parked: Change<unknown>, sign: Signer): Promise<VaultRequest> {
    const headers = await this.#tapHeaders({ ...parked, body: JSON.stringify(parked.body) }, sign);
    return this.#change({ method: "POST", path: `/api/requests/${id}/approve`, headers });
  }

  /** Finds one item by id in a list that is in id order, without reading the rest. */
  async listed<Item extends { id: number }>(path: ListPath<Item>, id: number): Promise<Item | undefined> {
    const { items } = await this.page<Item>(withQuery(path, { after: id - 1, limit: 1 }));
    return items.find((item) => item.id === id);
  }

  /** Asks for a challenge that is bound to this request, has it signed, and returns the headers that carry the tap. */
  async #tapHeaders({ method, path, body = "" }: ApiRequest, sign: Signer): Promise<Record<string, string>> {
    const binding = { method, path, body_sha256: await sha256Hex(body) };
    const challenge = await this.#post<Challenge>("/api/webauthn/challenge", binding, REPEATABLE);

    // We work the challenge out for ourselves, so that the vault cannot get a tap for some other change.
    const expected = await boundChallenge(fromBase64(challenge.nonce ?? ""), binding);
    if (challenge.challenge !== expected) {
      throw new ApiError(200, "bad_reply", "The vault's challenge is not bound to this change, so it was not signed.");
    }

    const assertion = await sign(challenge);
    return {
      [CHALLENGE_HEADER]: challenge.challenge_id,
      [ASSERTION_HEADER]: toBase64Url(toUtf8(JSON.stringify(assertion))),
    };
  }

  #ask(request: object): Promise<VaultRequest> {
    return this.#change({ method: "POST", path: "/api/requests", body: JSON.stringify(request) });
  }

  /** Gives a change an id, with which the vault makes it once however often it is sent. */
  #change<Body>(call: ApiRequest): Promise<Body> {
    const headers = { ...call.headers, [CHANGE_ID_HEADER]: newChangeId() };
    return this.change(() => this.#request<Body>({ ...call, headers }));
  }

  #get<Body>(path: string): Promise<Body> {
    return this.#request({ method: "GET", path });
  }

  async #post<Body>(path: string, body: object, how: Pick<ApiRequest, "repeatable" | "timeoutMs"> = {}): Promise<Body> {
    return this.#request({ method: "POST", path, body: JSON.stringify(body), ...how });
  }

  async #request<Body>(call: ApiRequest): Promise<Body> {
    const { body } = await this.send<Body>(call);
    return body;
  }
}
