// A `Draft` collects what one change will write, and the events that describe it. Nothing reaches the database until
// changes/commit.ts turns the draft into one atomic batch.

import { seal } from "../../crypto/seal.ts";
import type { Binding } from "../../protocol/binding.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { type EventName, isAllowedWithoutTap, type NoTapReason } from "../../protocol/events.ts";
import type { Assertion } from "../../protocol/wire/keys.ts";
import { insertAuditRows } from "../../store/queries/audit.ts";
import type { Reach } from "../../store/queries/revocation.ts";
import { insertChange, saveState } from "../../store/queries/vault-state.ts";
import type { Query } from "../../store/query.ts";
import type { StateRow } from "../../store/schema.ts";
import type { CappedResource, Vault } from "./context.ts";

/** The version of a change record's JSON. Its keys are storage format. */
const RECORD_FORMAT = 1;

/** One thing that a change did. It is stored in the clear, so it holds ids, scopes and flags, and never a name or value. */
export interface ChangeEvent {
  action: EventName;
  /** The agent that did this, if that is not the agent in whose name the change is made. */
  by?: number;
  entry_id?: number;
  entry_version?: number;
  /** Set when the caller knows values of the entry after this change, because it wrote them or is shown them. */
  how?: "seen";
  /** Which values it knows: their positions joined by commas, or `*` for all. Unset means all the readable ones. */
  fields?: string;
  /** The positions of the values that the request itself held. This is not stored in the record. */
  typed?: string;
  reason?: string;
  /** What else was acted on, as in `agent:3`. */
  target?: string;
  facts?: Record<string, unknown>;
  /** Keeps the event out of the audit log. The change log has it all the same. */
  unaudited?: boolean;
}

/** What the change log keeps of a tap. It is enough to check the signature later, offline. */
export interface TapEvidence {
  credential_id: string;
  challenge: string;
  assertion: Assertion["response"];
  /** The request that the tap approved. It is null for an unbound tap, whose signature says nothing about the request. */
  bound: (Binding & { nonce: string }) | null;
}

/** Why a change is allowed: a tap, or one of the listed reasons for going without. It is stored in the record. */
export type Authority = { basis: "tap"; tap: TapEvidence } | { basis: NoTapReason };

export class Draft {
  readonly keys: Vault["keys"];
  readonly now: number;
  /** A copy of the vault's state row, with its id counters. Edits to it are saved with the change. */
  readonly state: StateRow;
  readonly events: ChangeEvent[] = [];
  /** The capped resources that this change adds one of. */
  readonly adds = new Set<CappedResource>();
  /** The grounds that this change ends. changes/revocation.ts says what each is, and revokes what derives from it. */
  readonly ends = {
    agents: new Set<number>(),
    keys: new Set<string>(),
    rules: new Set<number>(),
    entries: new Set<number>(),
    reaches: [] as Reach[],
    restored: false,
  };
  /** The ids of the approvals that outlast the hardware keys that this change removes. */
  readonly keeps = new Set<number>();
  /** The hash of the token or session that is making the change. */
  madeWith: string | undefined;
  /** Set if the caller gave the change an id. See changes/replies.ts. */
  changeId: string | undefined;
  /** The agent in whose name the change is made. */
  actor: number | null = null;
  /** When the work that this change leaves for later falls due. */
  dueAt: number | undefined;
  readonly #ip: string | null;
  readonly #writes: Query[] = [];

  constructor({ keys, ip }: Pick<Vault, "keys" | "ip">, state: StateRow, now: number) {
    this.keys = keys;
    this.#ip = ip;
    this.state = { ...state };
    this.now = now;
  }

  /** This change's number in the log. It never repeats, so it also serves as the id of a thing that the change makes. */
  get seq(): number {
    return this.state.head + 1;
  }

  write(...queries: Query[]): void {
    this.#writes.push(...queries);
  }

  /** Adds writes that run ahead of all the others, so that the change's own writes prevail over them. */
  writeFirst(...queries: Query[]): void {
    this.#writes.unshift(...queries);
  }

  log(event: ChangeEvent): void {
    this.events.push(event);
  }

  /** Returns the statements that make the change. A draft that has logged no event writes nothing at all. */
  async toBatch(authority: Authority): Promise<Query[]> {
    if (this.events.length === 0) return [];
    requireAuthority(authority, this.events);

    const { seq } = this;
    const record = JSON.stringify({
      v: RECORD_FORMAT,
      seq,
      prev: this.state.head_hash,
      at: this.now,
      agent_id: this.actor,
      events: this.events.map(({ unaudited: _, typed: __, ...event }) => event),
      ...authority,
    });
    const hash = await sha256Hex(record);
    const newState = await seal(this.keys, "state", { ...this.state, head: seq, head_hash: hash });

    // The log record goes first, because the store reports a `Collision` only for a batch's first statement.
    return [
      insertChange({ seq, record, hash, change_id: this.changeId }),
      saveState(newState),
      ...this.#writes,
      ...this.#auditWrites(),
    ];
  }

  #auditWrites(): Query[] {
    const audited = this.events.filter((event) => !event.unaudited);
    const rows = audited.map((event) => ({
      ...event,
      at: this.now,
      agent_id: event.by ?? this.actor,
      fields: event.how && (event.fields ?? ""),
      outcome: "ok" as const,
      ip: this.#ip,
      change_seq: this.seq,
    }));
    return insertAuditRows(rows);
  }
}

/** Every change passes this check, so a mistake in code that runs without a tap cannot do what needs one. */
function requireAuthority({ basis }: Authority, events: readonly ChangeEvent[]): void {
  if (basis === "tap") return;
  const needsTap = events.find(({ action }) => !isAllowedWithoutTap(basis, action));
  if (needsTap) {
    throw new VaultError("internal_error", `${needsTap.action} needs a tap, so the vault refused to commit it.`);
  }
}
