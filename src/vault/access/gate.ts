// The gate authenticates a request: it turns a bearer token into a `Caller`, or refuses.
//
// Nothing is cached, so a revoked token stops working at once. To keep a read to one round trip all the same, the gate
// sends the lookup of the caller in the same batch as the read's own queries. It checks the caller first, and hands the
// rows over only if that check passes.

import { ifSealed } from "../../crypto/seal.ts";
import { type BearerKind, bearerKindOf } from "../../crypto/tokens.ts";
import { inRanges } from "../../protocol/addresses.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Rows } from "../../store/database.ts";
import { refuseNewerSchema } from "../../store/migrations.ts";
import { type Bearer, type CallerRow, selectCaller, unpackCaller } from "../../store/queries/access-rule.ts";
import { selectSessionAndKey } from "../../store/queries/sessions.ts";
import type { Query } from "../../store/query.ts";
import type { AgentRow, KeyRow, SessionRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { type AgentRights, hasExpired, isActiveAdmin, rightsOf } from "./agent-rights.ts";

/** The least that the caller must be. A signed route needs an admin's gate, and then a tap (see tap.ts). */
export type Level = "token" | "admin";

/** An agent whose token or session has been checked. */
export interface Caller extends AgentRights {
  row: AgentRow;
  /** Set when the caller is a console session. */
  session?: SessionRow;
  /** Set when the caller is a job, whose token came from an identity rule. */
  job?: SessionRow;
}

/** The `key_id` of the caller's session or job. It is null for an agent's own token. */
export function sessionKeyOf({ session, job }: Caller): string | null {
  return (session ?? job)?.key_id ?? null;
}

/** What the database returned for a token. None of it is trusted yet. */
interface Lookup {
  agent: CallerRow | undefined;
  session?: SessionRow;
  /** The hardware key that began the session. */
  key?: KeyRow;
}

export class Gate<L extends Level = Level> {
  readonly vault: Vault;
  readonly level: L;
  readonly bearer: Bearer;
  /** Whether the caller has been looked up, with or without success. */
  lookupAttempted = false;
  /** The agent that the token proved to be. It is set even if that agent is then refused, so the refusal can be logged. */
  authenticatedAs: Caller | undefined;
  readonly #kind: BearerKind;
  #authorizedCaller: Caller | undefined;

  private constructor(vault: Vault, level: L, bearer: Bearer, kind: BearerKind) {
    this.#kind = kind;
    this.vault = vault;
    this.level = level;
    this.bearer = bearer;
  }

  /** Checks only the token's form. The token itself is checked by the first read. */
  static async for<L extends Level>(vault: Vault, level: L, token: string | undefined): Promise<Gate<L>> {
    if (token === undefined) {
      throw new VaultError("unauthorized", "This route needs a token. Send it as `Authorization: Bearer cvt_…`.");
    }
    const kind = bearerKindOf(token);
    if (!kind) throw unknownToken();
    return new Gate(vault, level, { token: await sha256Hex(token) }, kind);
  }

  /** A gate for the same token that has let nobody in yet, for use after a wait. It has a time budget of its own. */
  afresh(): Gate<L> {
    return new Gate({ ...this.vault, db: this.vault.db.withNewTimeBudget() }, this.level, this.bearer, this.#kind);
  }

  /** Returns the caller, looking it up unless a read in this request has already let it in. */
  async caller(): Promise<Caller> {
    if (this.#authorizedCaller) return this.#authorizedCaller;
    const [caller] = await this.read();
    return caller;
  }

  /** Runs the queries and the caller's lookup in one batch. Returns the caller, followed by each query's rows. */
  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<[Caller, ...Rows<Queries>]> {
    this.lookupAttempted = true;
    const { db } = this.vault;
    const lookUpAgent = selectCaller(this.bearer);
    if (this.#kind === "agent") {
      const [[agent], ...rows] = await db.read(lookUpAgent, ...queries);
      return [await this.#authorize({ agent }), ...rows];
    }
    const [[agent], [session], [key], ...rows] = await db.read(
      lookUpAgent,
      ...selectSessionAndKey(this.bearer),
      ...queries,
    );
    return [await this.#authorize({ agent, session, key }), ...rows];
  }

  /**
   * Like `read`, for a query that selects the caller as a column of its own row. The read of one entry uses it, because
   * a single statement costs sqld less than a batch.
   */
  async readWithCaller<Row extends { caller: string }>(query: Query<Row>): Promise<[Caller, Row[]]> {
    if (this.#kind !== "agent") return this.read(query);
    this.lookupAttempted = true;
    const [rows] = await this.vault.db.read(query);
    const agent = rows[0] && unpackCaller(rows[0].caller);
    return [await this.#authorize({ agent }), rows];
  }

  /** Authenticates the caller, then applies its guards and the gate's level. */
  async #authorize(lookup: Lookup): Promise<Caller> {
    if (lookup.agent) refuseNewerSchema(lookup.agent.schema_version);
    const caller = await this.#authenticate(lookup);
    this.authenticatedAs = caller;

    if (caller.locked) throw lockedOut();
    requireAllowedAddress(this.vault, caller.row);
    if (this.level === "admin") requireAdmin(caller);
    this.#authorizedCaller = caller;
    return caller;
  }

  #authenticate(lookup: Lookup): Promise<Caller> {
    if (this.#kind === "session") return this.#authenticateSession(lookup);
    if (this.#kind === "job") return this.#authenticateJob(lookup);
    return this.#authenticateToken(lookup);
  }

  /** A job's token acts as its agent, but never as an admin. */
  async #authenticateJob(lookup: Lookup): Promise<Caller> {
    const row = await this.#unexpiredAgent(lookup.agent);
    const job = await ifSealed(this.vault.keys, "job", lookup.session);
    if (!row || job?.token_hash !== this.bearer.token || job.agent_id !== row.id) throw jobEnded();
    if (this.vault.now() >= job.expires_at || row.admin) throw jobEnded();
    return { ...rightsOf(row), row, job };
  }

  async #authenticateToken({ agent }: Lookup): Promise<Caller> {
    const row = await this.#unexpiredAgent(agent);
    if (row?.token_hash !== this.bearer.token) throw unknownToken();
    return { ...rightsOf(row), row };
  }

  /** A session works only while its hardware key is enrolled and its agent is an active admin. */
  async #authenticateSession(lookup: Lookup): Promise<Caller> {
    const { keys, now } = this.vault;
    const row = await this.#unexpiredAgent(lookup.agent);
    const session = await ifSealed(keys, "session", lookup.session);
    const key = await ifSealed(keys, "key", lookup.key);
    if (!row || !session || !key) throw sessionEnded();

    const belongTogether =
      session.token_hash === this.bearer.token && session.agent_id === row.id && session.key_id === key.id;
    const isLive = now() < session.expires_at && isActiveAdmin(row, now());
    if (!belongTogether || !isLive) throw sessionEnded();
    return { ...rightsOf(row), row, session };
  }

  async #unexpiredAgent(found: CallerRow | undefined): Promise<AgentRow | undefined> {
    const sealed = await ifSealed(this.vault.keys, "agent", found);
    if (!sealed || hasExpired(sealed, this.vault.now())) return undefined;
    const { schema_version: _, ...row } = sealed;
    return row;
  }
}

function unknownToken(): VaultError {
  return new VaultError(
    "unauthorized",
    "The token is unknown, deleted or expired. Ask the vault's owner for a new one.",
  );
}

function jobEnded(): VaultError {
  return new VaultError("unauthorized", "The job's token has expired or been revoked. Exchange a new identity token.");
}

function sessionEnded(): VaultError {
  return new VaultError("unauthorized", "The session has ended. Sign in again.");
}

export function lockedOut(entryId?: number): VaultError {
  const message = "This agent is locked. Ask the vault's owner to unlock it.";
  return new VaultError("forbidden", message, { reason: "locked", entryId });
}

export function requireAdmin(caller: Caller): void {
  if (caller.admin) return;
  const message = "This route needs an admin's token. Ask the vault's owner.";
  throw new VaultError("forbidden", message, { reason: "not_admin" });
}

/** If the host could not tell the caller's address, an agent with an address list is refused. */
export function requireAllowedAddress({ ip }: Vault, { allowed_ips }: AgentRow): void {
  if (allowed_ips === null || inRanges(ip, allowed_ips.split(","))) return;
  const message = `This agent may not call from ${ip ?? "an unknown address"}. Ask the vault's owner to allow it.`;
  throw new VaultError("forbidden", message, { reason: "address_not_allowed" });
}
