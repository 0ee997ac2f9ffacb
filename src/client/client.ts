import { ASSERTION_HEADER, boundChallenge, CHALLENGE_HEADER } from "../protocol/binding.ts";
import { fromBase64, randomBytes, sha256Hex, toBase64Url, toUtf8 } from "../protocol/bytes.ts";
import { idOrName } from "../protocol/references.ts";
import type { TotpCode } from "../protocol/totp.ts";
import type { Agent, AgentWithToken, ScopeUse } from "../protocol/wire/agents.ts";
import type { AuditQuery, AuditRecord, Exposure, UnusedGrants } from "../protocol/wire/audit.ts";
import type { Status } from "../protocol/wire/common.ts";
import type { Entry, EntryMeta, EntryVersion, ExportPage, TrashedEntry } from "../protocol/wire/entries.ts";
import type {
  Assertion,
  Challenge,
  Enrolled,
  Enrolment,
  EnrolmentOptions,
  HardwareKey,
  Recovery,
  Session,
  SignIn,
  SignInChallenge,
} from "../protocol/wire/keys.ts";
import type { AccessRequest, Lease, VaultRequest } from "../protocol/wire/requests.ts";
import type { Delivery, Webhook } from "../protocol/wire/webhooks.ts";
import type { Change } from "./changes.ts";
import { ApiError, type ApiRequest, Connection } from "./connection.ts";

/** Has a hardware key sign a challenge. */
export type Signer = (challenge: Challenge) => Promise<Assertion>;

const BROKER_TIMEOUT_MS = 600_000;

/** The change log keeps a body's digest, which must not confirm a guess at a value. */
function salted(body: object | undefined): object | undefined {
  return body && { ...body, salt: toBase64Url(randomBytes(16)) };
}

type QueryValues = Record<string, string | number | undefined>;

export function withQuery(path: string, values: QueryValues): string {
  const given = Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

/** A vault's API. A list method follows the pages to the end. */
export class Client extends Connection {
  status(): Promise<Status> {
    return this.#get("/api/status");
  }

  whoami(): Promise<Agent> {
    return this.#get("/api/whoami");
  }

  /** Names and field names, never values. `name` matches a whole name. */
  listEntries(filter: { name?: string } = {}): Promise<EntryMeta[]> {
    return this.all(withQuery("/api/entries", { view: "meta", ...filter }));
  }

  /** Names and field names, never values. */
  search(q: string): Promise<EntryMeta[]> {
    return this.all(withQuery("/api/search", { view: "meta", q }));
  }

  describeEntry(id: number): Promise<EntryMeta> {
    return this.#get(`/api/entries/${id}?view=meta`);
  }

  /** By id, or by whole name. */
  async findEntry(entry: string | number): Promise<EntryMeta> {
    const which = idOrName(String(entry));
    if (typeof which === "number") return this.describeEntry(which);
    const [found, ...others] = await this.listEntries({ name: which });
    if (!found) throw new ApiError(404, "not_found", `This token reaches no entry named ${JSON.stringify(which)}.`);
    if (others.length === 0) return found;
    const ids = [found, ...others].map(({ id }) => id).join(", ");
    throw new ApiError(
      409,
      "conflict",
      `More than one entry has that name. Use one of their ids: ${ids}.`,
      "ambiguous",
    );
  }

  async idOf(entry: string | number): Promise<number> {
    const which = idOrName(String(entry));
    return typeof which === "number" ? which : (await this.findEntry(which)).id;
  }

  /** With its values, so the vault records a disclosure. */
  getEntry(id: number): Promise<Entry> {
    return this.#get(`/api/entries/${id}`);
  }

  totp(id: number): Promise<TotpCode> {
    return this.#get(`/api/ext/totp/${id}`);
  }

  /** All or nothing, in one request. */
  async resolve(refs: readonly string[]): Promise<Record<string, string>> {
    const { values } = await this.#post<{ values?: Record<string, string> }>("/api/resolve", { refs }, true);
    if (values && refs.every((ref) => typeof values[ref] === "string")) return values;
    throw new ApiError(200, "bad_reply", `${this.origin} left a reference unanswered.`);
  }

  /** The value of one reference. */
  async read(reference: string): Promise<string> {
    return (await this.resolve([reference]))[reference] as string;
  }

  /** Makes a new agent. Needs no token. */
  async register(key: string, name: string): Promise<AgentWithToken> {
    const headers = { "X-API-Key": /^[!-~]+$/.test(key) ? key : "" };
    const call = { method: "POST", path: "/api/agents/register", body: JSON.stringify({ name }), headers };
    return (await this.send<AgentWithToken>(call)).body;
  }

  listHistory(id: number): Promise<EntryVersion[]> {
    return this.all(`/api/entries/${id}/history`);
  }

  listTrash(): Promise<TrashedEntry[]> {
    return this.all("/api/trash");
  }

  listAgents(): Promise<Agent[]> {
    return this.all("/api/agents");
  }

  getAgent(id: number): Promise<Agent> {
    return this.#get(`/api/agents/${id}`);
  }

  listScopes(): Promise<ScopeUse[]> {
    return this.all("/api/scopes");
  }

  listKeys(): Promise<HardwareKey[]> {
    return this.all("/api/webauthn/credentials");
  }

  /** One page, newest first. */
  async audit(filter: Partial<AuditQuery> = {}): Promise<{ records: AuditRecord[]; more: boolean }> {
    const { body, next } = await this.send<AuditRecord[]>({ method: "GET", path: withQuery("/api/audit", filter) });
    return { records: body, more: next !== undefined };
  }

  enrolmentOptions(code: string): Promise<EnrolmentOptions> {
    return this.#post("/api/webauthn/register/options", { code });
  }

  enrol(enrolment: Enrolment): Promise<Enrolled> {
    return this.#post("/api/webauthn/register", enrolment);
  }

  signInChallenge(): Promise<SignInChallenge> {
    return this.#post("/api/session/challenge", {}, true);
  }

  signIn(signIn: SignIn): Promise<Session> {
    return this.#post("/api/session", signIn);
  }

  async renewSession(): Promise<number> {
    return (await this.send<Pick<Session, "expires_at">>({ method: "PUT", path: "/api/session" })).body.expires_at;
  }

  async signOut(): Promise<void> {
    await this.send({ method: "DELETE", path: "/api/session" });
  }

  recovery(): Promise<Recovery> {
    return this.#get("/api/recovery");
  }

  /** With use-only values. The ticket comes from a tap. */
  async exportEntries(ticket: string): Promise<Entry[]> {
    const all: Entry[] = [];
    for (let after: number | null = 0; after !== null; ) {
      const page: ExportPage = await this.#post("/api/export/entries", { ticket, after }, true);
      all.push(...page.entries);
      after = page.next_after;
    }
    return all;
  }

  exposure(agentId: number): Promise<Exposure[]> {
    return this.all(`/api/agents/${agentId}/exposure`);
  }

  unusedGrants(): Promise<UnusedGrants[]> {
    return this.all("/api/unused-grants");
  }

  listWebhooks(): Promise<Webhook[]> {
    return this.all("/api/webhooks");
  }

  listDeliveries(webhookId: number, status?: Delivery["status"]): Promise<Delivery[]> {
    return this.all(withQuery(`/api/webhooks/${webhookId}/deliveries`, { status }));
  }

  listLeases(): Promise<Lease[]> {
    return this.all("/api/leases");
  }

  requestAccess(request: Omit<AccessRequest, "kind">): Promise<VaultRequest> {
    return this.#post("/api/requests", { kind: "access", ...request });
  }

  getRequest(id: number): Promise<VaultRequest> {
    return this.#get(`/api/requests/${id}`);
  }

  denyRequest(id: number): Promise<VaultRequest> {
    return this.#post(`/api/requests/${id}/deny`, {});
  }

  /** One call through an entry's broker. `path` follows the entry's base URL. */
  async broker(
    entry: string | number,
    { timeoutMs = BROKER_TIMEOUT_MS, ...call }: Omit<ApiRequest, "repeatable">,
  ): Promise<{ status: number; body: string }> {
    const start = `/broker/${encodeURIComponent(entry)}/`;
    const { pathname, search } = new URL(this.origin + start + call.path.replace(/^\//, ""));
    if (!pathname.startsWith(start))
      throw new ApiError(400, "bad_request", "The path leads out of the entry's broker.");
    const { status, body } = await this.relay({ ...call, path: pathname + search, timeoutMs });
    return { status, body };
  }

  /** Makes a change, with a tap that is bound to it and approves no other. */
  async apply<Result>({ method, path, body: value }: Change<Result>, sign: Signer): Promise<Result> {
    const call = { method, path, body: JSON.stringify(salted(value)) };
    return (await this.send<Result>({ ...call, headers: await this.#tap(call, sign) })).body;
  }

  /** Makes a change to an entry without a tap, as only an agent with the capability can, in a sandbox. */
  async applyInSandbox<Result>({ method, path, body }: Change<Result>): Promise<Result> {
    return (await this.send<Result>({ method, path, body: JSON.stringify(body) })).body;
  }

  /** Leaves a change for someone to tap for in the console. */
  park({ method, path, body }: Change<unknown>): Promise<VaultRequest> {
    return this.#post("/api/requests", { kind: "change", method, path, body: salted(body) });
  }

  /** The tap is bound to `parked`, so the vault can run no other change with it. */
  async approveParked(id: number, parked: Change<unknown>, sign: Signer): Promise<VaultRequest> {
    const headers = await this.#tap({ ...parked, body: JSON.stringify(parked.body) }, sign);
    return (await this.send<VaultRequest>({ method: "POST", path: `/api/requests/${id}/approve`, headers })).body;
  }

  async #tap({ method, path, body = "" }: ApiRequest, sign: Signer): Promise<Record<string, string>> {
    const binding = { method, path, body_sha256: await sha256Hex(body) };
    const challenge = await this.#post<Challenge>("/api/webauthn/challenge", binding, true);
    if (challenge.challenge !== (await boundChallenge(fromBase64(challenge.nonce ?? ""), binding))) {
      throw new ApiError(200, "bad_reply", "The vault's challenge is not bound to this change, so it was not signed.");
    }
    const assertion = toBase64Url(toUtf8(JSON.stringify(await sign(challenge))));
    return { [CHALLENGE_HEADER]: challenge.challenge_id, [ASSERTION_HEADER]: assertion };
  }

  /** One item of a list that is in id order. */
  async listed<Item extends { id: number }>(path: string, id: number): Promise<Item | undefined> {
    const { items } = await this.page<Item>(withQuery(path, { after: id - 1, limit: 1 }));
    return items.find((item) => item.id === id);
  }

  async #get<Body>(path: string): Promise<Body> {
    return (await this.send<Body>({ method: "GET", path })).body;
  }

  async #post<Body>(path: string, body: object, repeatable = false): Promise<Body> {
    return (await this.send<Body>({ method: "POST", path, body: JSON.stringify(body), repeatable })).body;
  }
}
