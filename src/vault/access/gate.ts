import { ifSealed } from "../../crypto/seal.ts";
import { isToken } from "../../crypto/tokens.ts";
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
import { hasExpired, isActiveAdmin, type Rights, rightsOf } from "./agent-rights.ts";

export type Level = "token" | "admin";

export interface Caller extends Rights {
  row: AgentRow;
  /** Set when the caller is a console session. */
  session?: SessionRow;
}

/**
 * A token's way into the vault. Every read through it carries the caller's lookup in the same batch, and
 * gives no row unless that lookup passes. So a read is one round trip, and nothing is cached.
 */
export class Gate<L extends Level = Level> {
  readonly vault: Vault;
  readonly level: L;
  readonly bearer: Bearer;
  /** Whether a lookup has been tried. If it failed, the error in flight is its own. */
  lookupAttempted = false;
  /** The agent that the token proved to be, whether or not it was let in. */
  authenticatedAs: Caller | undefined;
  readonly #isSession: boolean;
  #admitted: Caller | undefined;

  private constructor(vault: Vault, level: L, bearer: Bearer, isSession: boolean) {
    this.#isSession = isSession;
    this.vault = vault;
    this.level = level;
    this.bearer = bearer;
  }

  static async for<L extends Level>(vault: Vault, level: L, token: string | undefined): Promise<Gate<L>> {
    if (token === undefined) {
      throw new VaultError("unauthorized", "This route needs a token. Send it as `Authorization: Bearer cvt_…`.");
    }
    const isSession = isToken("session", token);
    if (!isSession && !isToken("agent", token)) throw unknownToken();
    return new Gate(vault, level, { token: await sha256Hex(token) }, isSession);
  }

  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<[Caller, ...Rows<Queries>]> {
    this.lookupAttempted = true;
    const sessionQueries = this.#isSession ? selectSessionAndKey(this.bearer) : [];
    const [[found], ...rows] = await this.vault.db.read(selectCaller(this.bearer), ...queries, ...sessionQueries);
    const [[session] = [], [key] = []] = rows.splice(queries.length) as [SessionRow[]?, KeyRow[]?];
    return [await this.#admit(found, session, key), ...(rows as unknown as Rows<Queries>)];
  }

  /** For the hottest read, whose one row brings the caller along. A lone statement costs sqld less than a batch. */
  async readWithCaller<Row extends { caller: string }>(query: Query<Row>): Promise<[Caller, Row[]]> {
    if (this.#isSession) return this.read(query);
    this.lookupAttempted = true;
    const [rows] = await this.vault.db.read(query);
    return [await this.#admit(rows[0] && unpackCaller(rows[0].caller)), rows];
  }

  async #admit(found?: CallerRow, session?: SessionRow, key?: KeyRow): Promise<Caller> {
    if (found) refuseNewerSchema(found.schema_version);
    const caller = await this.#identify(found, session, key);
    this.authenticatedAs = caller;
    if (caller.locked) throw lockedOut();
    requireAllowedAddress(this.vault, caller.row);
    if (this.level === "admin") requireAdmin(caller);
    this.#admitted = caller;
    return caller;
  }

  async #identify(found?: CallerRow, foundSession?: SessionRow, foundKey?: KeyRow): Promise<Caller> {
    const { keys, now } = this.vault;
    const confirmed = await ifSealed(keys, "agent", found);
    if (!confirmed || hasExpired(confirmed, now())) throw this.#isSession ? sessionEnded() : unknownToken();
    const { schema_version: _, ...row } = confirmed;
    if (!this.#isSession) {
      if (row.token_hash !== this.bearer.token) throw unknownToken();
      return { ...rightsOf(row), row };
    }
    const session = await ifSealed(keys, "session", foundSession);
    const key = await ifSealed(keys, "key", foundKey);
    const live =
      session?.token_hash === this.bearer.token &&
      now() < session.expires_at &&
      session.agent_id === row.id &&
      session.key_id === key?.id &&
      isActiveAdmin(row, now());
    if (!live) throw sessionEnded();
    return { ...rightsOf(row), row, session };
  }

  /** The caller, looked up now unless a read in this request has already let it in. */
  async caller(): Promise<Caller> {
    return this.#admitted ?? (await this.read())[0];
  }
}

function unknownToken(): VaultError {
  return new VaultError(
    "unauthorized",
    "The token is unknown, deleted or expired. Ask the vault's owner for a new one.",
  );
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

/** An address that the host could not tell is in no list. */
export function requireAllowedAddress({ ip }: Vault, { allowed_ips }: AgentRow): void {
  if (allowed_ips === null || inRanges(ip, allowed_ips.split(","))) return;
  const message = `This agent may not call from ${ip ?? "an unknown address"}. Ask the vault's owner to allow it.`;
  throw new VaultError("forbidden", message, { reason: "address_not_allowed" });
}
