// A change is one atomic batch that appends record `head + 1` to the change log. Two changes that read
// the same head collide on that key; the loser rolls back whole, and is decided again.

import { seal } from "../../crypto/seal.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import type { EventName, NoTapReason } from "../../protocol/events.ts";
import { Collision, type Rows } from "../../store/database.ts";
import { selectHeadcount } from "../../store/queries/agents.ts";
import { insertAuditRows } from "../../store/queries/audit.ts";
import { insertChange, saveState, selectState } from "../../store/queries/vault-state.ts";
import { selectWebhooks } from "../../store/queries/webhooks.ts";
import type { Query } from "../../store/query.ts";
import type { StateRow, WebhookRow } from "../../store/schema.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { TapEvidence, VerifiedTap } from "../access/tap.ts";
import { runQueued } from "../core/change-queue.ts";
import type { CappedResource, Vault } from "../core/context.ts";
import { tampered, verifyState } from "../core/state.ts";
import { enqueueEvents } from "./outbox.ts";

const RECORD_FORMAT = 1;

/** One thing that a change did. It is stored in the clear: ids, scopes and flags, never a name or value. */
export interface ChangeEvent {
  action: EventName;
  /** The agent that did this, where that is not the one in whose name the change is made. */
  by?: number;
  entry_id?: number;
  entry_version?: number;
  /** Set when the answer to this change shows the caller the entry's values. */
  how?: "seen";
  /** Which values it saw: positions joined by commas, `*` for all, or else those that a token can read. */
  fields?: string;
  reason?: string;
  target?: string;
  facts?: Record<string, unknown>;
  /** Keeps the event out of the audit log. The change log has it all the same. */
  unaudited?: boolean;
}

type Authority = { basis: "tap"; tap: TapEvidence } | { basis: NoTapReason };

/** A change being decided. Nothing is written unless it logs an event. */
export class Draft {
  readonly keys: Vault["keys"];
  readonly now: number;
  /** Edits to it are saved with the change. */
  readonly state: StateRow;
  /** The agent in whose name the change is made. */
  actor: number | null = null;
  /** What the change adds one of, and the host may cap. */
  readonly adds = new Set<CappedResource>();
  /** When the work that the change leaves for later falls due. */
  dueAt: number | undefined;
  readonly #ip: string | null;
  readonly #writes: Query[] = [];
  readonly events: ChangeEvent[] = [];

  constructor({ keys, ip }: Pick<Vault, "keys" | "ip">, state: StateRow, now: number) {
    this.keys = keys;
    this.#ip = ip;
    this.state = { ...state };
    this.now = now;
  }

  /** This change's place in the log. It never repeats, so it also serves as the id of a thing that the change makes. */
  get seq(): number {
    return this.state.head + 1;
  }

  write(...queries: Query[]): void {
    this.#writes.push(...queries);
  }

  log(event: ChangeEvent): void {
    this.events.push(event);
  }

  async toBatch(authority: Authority): Promise<Query[]> {
    if (this.events.length === 0) return [];
    const { seq } = this;
    const common = { at: this.now, agent_id: this.actor };
    const events = this.events.map(({ unaudited: _, ...event }) => event);
    const record = JSON.stringify({
      v: RECORD_FORMAT,
      seq,
      prev: this.state.head_hash,
      ...common,
      events,
      ...authority,
    });
    const hash = await sha256Hex(record);
    const audited = this.events
      .filter((event) => !event.unaudited)
      .map((event) => ({
        ...event,
        ...common,
        agent_id: event.by ?? this.actor,
        fields: event.how && (event.fields ?? ""),
        outcome: "ok" as const,
        ip: this.#ip,
        change_seq: seq,
      }));
    return [
      insertChange({ seq, record, hash }),
      saveState(await seal(this.keys, "state", { ...this.state, head: seq, head_hash: hash })),
      ...this.#writes,
      ...insertAuditRows(audited),
    ];
  }
}

type Read<Queries extends readonly Query[]> = [StateRow[], WebhookRow[], ...Rows<Queries>];

/** Runs once for each try, so it must have no effect outside the draft. It may read more: the head guards those reads too. */
export type Decide<Queries extends readonly Query[], Result> = (
  draft: Draft,
  ...rows: Rows<Queries>
) => Result | Promise<Result>;

/** Makes a change that a tap approved. Each try checks again that the caller and the key still count. */
export function commit<const Queries extends readonly Query[], Result>(
  signed: VerifiedTap,
  queries: Queries,
  decide: Decide<Queries, Result>,
): Promise<Result> {
  const read = (): Promise<Read<Queries>> => signed.read(selectState, selectWebhooks, ...queries);
  return append<Queries, Result>(signed.vault, { basis: "tap", tap: signed.evidence }, read, async (draft, ...rows) => {
    draft.actor = signed.caller.id;
    const result = await decide(draft, ...rows);
    await signed.proxy?.alongside(draft, result);
    return result;
  });
}

/** Makes a change that a token may make without a tap. Each try checks the token again. */
export function commitWithToken<const Queries extends readonly Query[], Result>(
  gate: Gate,
  basis: NoTapReason,
  queries: Queries,
  decide: (draft: Draft, caller: Caller, ...rows: Rows<Queries>) => Promise<Result>,
): Promise<Result> {
  const read = async (): Promise<Read<Queries>> => {
    const [, ...rows] = await gate.read(selectState, selectWebhooks, ...queries);
    return rows;
  };
  return append<Queries, Result>(gate.vault, { basis }, read, async (draft, ...rows) => {
    const caller = await gate.caller();
    draft.actor = caller.id;
    return decide(draft, caller, ...rows);
  });
}

/** Makes a change on another basis, which `decide` itself must check. */
export function commitWithoutCaller<const Queries extends readonly Query[], Result>(
  vault: Vault,
  basis: NoTapReason,
  queries: Queries,
  decide: Decide<Queries, Result>,
): Promise<Result> {
  return append<Queries, Result>(
    vault,
    { basis },
    () => vault.db.read(selectState, selectWebhooks, ...queries),
    decide,
  );
}

async function append<Queries extends readonly Query[], Result>(
  vault: Vault,
  authority: Authority,
  read: () => Promise<Read<Queries>>,
  decide: Decide<Queries, Result>,
): Promise<Result> {
  let collidedAt: number | undefined;

  /** Gives undefined if the change has to be decided again. */
  async function attempt(hasTurn: boolean): Promise<{ result: Result } | undefined> {
    const [[row], webhooks, ...rows] = await read();
    const state = await verifyState(vault.keys, row);
    // A real rival moves the head. If it has not moved, the log holds a record that the state does not know.
    if (state.head === collidedAt) throw tampered("The change log");

    const draft = new Draft(vault, state, vault.now());
    const result = await decide(draft, ...rows);
    await enqueueEvents(draft, vault.config.origin, webhooks);
    const batch = await draft.toBatch(authority);
    await enforceTierCaps(vault, draft);
    if (batch.length === 0) return { result };
    if (!hasTurn && vault.changeQueue.length > 0) return undefined;
    try {
      await vault.db.write(batch);
    } catch (error) {
      if (!(error instanceof Collision)) throw error;
      collidedAt = state.head;
      return undefined;
    }
    if (draft.dueAt !== undefined) vault.dueAt = Math.min(draft.dueAt, vault.dueAt ?? Infinity);
    return { result };
  }

  // Only a change that has passed every check joins the line, so no refused caller can hold up another.
  const first = await attempt(false);
  if (first) return first.result;
  return runQueued(vault.changeQueue, vault.db, async () => {
    for (let tries = 0; ; tries++) {
      const done = await attempt(true);
      if (done) return done.result;
      await vault.db.backOff(tries);
    }
  });
}

/** The count is as good as the head that was read before it: a rival that raises one moves the other. */
async function enforceTierCaps({ checkTierCap, db }: Vault, draft: Draft): Promise<void> {
  if (!checkTierCap || draft.adds.size === 0) return;
  const [[counts]] = await db.read(selectHeadcount);
  for (const what of draft.adds) await checkTierCap(what, counts?.[what] ?? 0);
}
