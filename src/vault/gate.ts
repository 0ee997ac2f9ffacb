import { ifSealed } from "../crypto/seal.ts";
import { isToken } from "../crypto/tokens.ts";
import { sha256Hex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import { type Bearer, selectCaller } from "../store/access.ts";
import type { Rows } from "../store/database.ts";
import { refuseNewerSchema } from "../store/migrations.ts";
import type { Query } from "../store/query.ts";
import type { AgentRow } from "../store/schema.ts";
import { type Rights, rightsOf } from "./agent.ts";
import type { Vault } from "./open.ts";

export type Level = "token" | "admin";

export interface Caller extends Rights {
  row: AgentRow;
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
  consulted = false;
  /** The agent that the token proved to be, whether or not it was let in. */
  identified: Caller | undefined;
  #admitted: Caller | undefined;

  private constructor(vault: Vault, level: L, bearer: Bearer) {
    this.vault = vault;
    this.level = level;
    this.bearer = bearer;
  }

  static async for<L extends Level>(vault: Vault, level: L, token: string | undefined): Promise<Gate<L>> {
    if (token === undefined) {
      throw new VaultError("unauthorized", "This route needs a token. Send it as `Authorization: Bearer cvt_…`.");
    }
    if (!isToken("agent", token)) throw unknownToken();
    return new Gate(vault, level, { token: await sha256Hex(token) });
  }

  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<[Caller, ...Rows<Queries>]> {
    this.consulted = true;
    const [[found], ...rows] = await this.vault.db.read(selectCaller(this.bearer), ...queries);
    if (found) refuseNewerSchema(found.schema_version);
    const confirmed = await ifSealed(this.vault.keys, "agent", found);
    if (confirmed?.token_hash !== this.bearer.token) throw unknownToken();

    const { schema_version: _, ...row } = confirmed;
    const caller = { ...rightsOf(row), row };
    this.identified = caller;
    if (this.level === "admin" && !caller.admin) {
      throw new VaultError("forbidden", "This route needs an admin's token. Ask the vault's owner.", {
        reason: "not_admin",
      });
    }
    this.#admitted = caller;
    return [caller, ...rows];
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
