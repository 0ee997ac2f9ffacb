// Checks an exported change log, offline and without any key of the vault's. docs/incidents.md says what that proves.

import { verifyAuthenticationResponse } from "@simplewebauthn/server";
import { type Binding, boundChallenge } from "../protocol/binding.ts";
import { fromBase64, fromUtf8, sha256Hex } from "../protocol/bytes.ts";
import { isAllowedWithoutTap, type NoTapReason } from "../protocol/events.ts";
import type { ChangeRecord } from "../protocol/wire/audit.ts";
import type { Assertion } from "../protocol/wire/keys.ts";
import { explains, type LoggedEvent } from "./routes.ts";

export class BrokenChain extends Error {}

export interface Head {
  seq: number;
  hash: string;
}

export interface Report {
  head: Head;
  /** How many records have a tap that is bound to their request. */
  bound: number;
  /** The records whose tap is valid but says nothing of what it approved. */
  unbound: number[];
  untapped: Partial<Record<NoTapReason, number>>;
  keys: { fingerprint: string; agent_id: number; enrolled_in: number; via: string; taps: number; removed: boolean }[];
}

/** A record of the change log, as `Draft` in src/vault/core/draft.ts writes it. */
interface Logged {
  seq: number;
  prev: string;
  basis: NoTapReason | "tap";
  agent_id: number | null;
  events: LoggedEvent[];
  tap: {
    credential_id: string;
    challenge: string;
    assertion: Assertion["response"];
    bound: (Binding & { nonce: string }) | null;
  };
}

type Key = Report["keys"][number] & { publicKey: string; rpId: string };

export class Verifier {
  readonly #report: Omit<Report, "keys"> = { head: { seq: 0, hash: "" }, bound: 0, unbound: [], untapped: {} };
  readonly #keys = new Map<string, Key>();
  /** Challenges, and the setup code: each works once. */
  readonly #spent = new Set<string>();
  /** Invites and registration keys that a tap has made. */
  readonly #minted = new Set<string>();

  /** For each request for a brokered call that is not yet answered: who asked, for which entry, and the call's digest. */
  readonly #askedCalls = new Map<string, string>();

  get report(): Report {
    return { ...this.#report, keys: [...this.#keys.values()].map(({ publicKey: _, rpId: __, ...key }) => key) };
  }

  /** Takes the records in order, and throws at the first that fails. */
  async add(change: ChangeRecord): Promise<void> {
    const expected = this.#report.head.seq + 1;
    try {
      const logged = await this.#checkChain(change);
      if (logged.basis === "tap") await this.#checkTap(logged);
      else this.#checkWithoutTap(logged.basis, logged.events);
      this.#checkCalls(logged);
      for (const event of logged.events) await this.#track(change.seq, event);
    } catch (error) {
      const problem = error instanceof BrokenChain ? error.message : "is malformed";
      throw new BrokenChain(`Record ${expected} ${problem}.`);
    }
    this.#report.head = { seq: change.seq, hash: change.hash };
  }

  /** Checks that the record matches its hash and follows the one before it, and returns it parsed. */
  async #checkChain({ seq, record, hash }: ChangeRecord): Promise<Logged> {
    const { head } = this.#report;
    if (seq !== head.seq + 1) {
      throw new BrokenChain(`is missing or out of order: record ${Number(seq)} stands in its place`);
    }
    if ((await sha256Hex(record)) !== hash) throw new BrokenChain("was edited: it does not match its hash");
    const logged: Logged = JSON.parse(record);
    if (logged.seq !== seq || logged.prev !== head.hash) {
      throw new BrokenChain(`does not follow record ${head.seq}: one of them was rewritten`);
    }
    return logged;
  }

  async #checkTap({ seq, events, tap }: Logged): Promise<void> {
    const key = this.#keys.get(tap.credential_id);
    if (!key || key.removed) throw new BrokenChain("was signed by a key that the log had not enrolled, or had removed");
    this.#spend(tap.challenge, "reuses the tap of an earlier record");
    if (!(await hasValidSignature(tap, key))) throw new BrokenChain("has a tap whose signature is not valid");
    key.taps++;

    const { bound } = tap;
    if (!bound) {
      this.#report.unbound.push(seq);
      return;
    }
    const expectedChallenge = await boundChallenge(fromBase64(bound.nonce), bound);
    if (tap.challenge !== expectedChallenge) throw new BrokenChain("names a request that its tap did not approve");
    if (!explains(bound, events)) throw new BrokenChain("does something other than the request that its tap approved");
    this.#report.bound++;
  }

  #checkWithoutTap(reason: NoTapReason, events: readonly LoggedEvent[]): void {
    let allowed = events.every(({ action }) => isAllowedWithoutTap(reason, action));
    if (reason === "enrolment") allowed = this.#useEnrolmentCode(events) && allowed;
    if (reason === "registration_key") allowed &&= this.#isValidRegistration(events);
    if (!allowed) throw new BrokenChain("has no tap, but does something that needs one");
    this.#report.untapped[reason] = (this.#report.untapped[reason] ?? 0) + 1;
  }

  /** Whether an enrolment used the setup code, or a code that an earlier record made. A one-time code is used up. */
  #useEnrolmentCode(events: readonly LoggedEvent[]): boolean {
    const { via, code_hash } = findEvent(events, "key.enrol")?.facts ?? {};
    if (via === "setup") {
      this.#spend("setup", "sets the vault up a second time");
      return true;
    }
    if (via === "invite") return events.length === 1 && this.#minted.delete(String(code_hash));
    return findEvent(events, "recovery.use") !== undefined && this.#minted.has("recovery");
  }

  /** A registration needs a live key, and never makes an admin or an all-access agent. */
  #isValidRegistration(events: readonly LoggedEvent[]): boolean {
    const registrationKey = String(findEvent(events, "agent.register")?.target);
    return this.#minted.has(registrationKey) && events.every(({ facts }) => !facts?.admin && !facts?.all_access);
  }

  /** A grant must be for the very call that an earlier record asked for, and each request is granted once. */
  #checkCalls({ agent_id, events }: Logged): void {
    for (const { action, target = "", entry_id, facts = {} } of events) {
      if (action === "request.create" && facts.kind === "call") {
        this.#askedCalls.set(target, [`agent:${agent_id}`, entry_id, facts.call].join());
      }
      if (
        action === "call.grant" &&
        this.#askedCalls.get(`request:${facts.request}`) !== [target, entry_id, facts.call].join()
      ) {
        throw new BrokenChain("grants a call that was not asked for");
      }
      if (action === "request.approve" || action === "request.deny") this.#askedCalls.delete(target);
    }
  }

  #spend(once: string, problemIfSpent: string): void {
    if (this.#spent.has(once)) throw new BrokenChain(problemIfSpent);
    this.#spent.add(once);
  }

  /** Keeps track of which hardware keys and codes are live, for the records that follow. */
  async #track(seq: number, { action, target = "", facts = {} }: LoggedEvent): Promise<void> {
    if (action === "key.invite") this.#minted.add(String(facts.code_hash));
    if (action === "invite.revoke") this.#minted.delete(target.replace("invite:", ""));
    if (action === "recovery.set") this.#minted.add("recovery");
    if (action === "registration_key.create") this.#minted.add(target);
    if (action === "registration_key.revoke") this.#minted.delete(target);
    for (const id of (facts.revoked_registration_keys ?? []) as number[]) this.#minted.delete(`registration_key:${id}`);

    if (action === "key.delete" || action === "agent.delete") {
      for (const [keyId, key] of this.#keys) {
        if (target === `key:${keyId}` || target === `agent:${key.agent_id}`) key.removed = true;
      }
    }
    if (action === "key.enrol") {
      const keyId = target.slice(target.indexOf(":") + 1);
      const publicKey = String(facts.public_key);
      this.#keys.set(keyId, {
        fingerprint: await sha256Hex(fromBase64(publicKey)),
        agent_id: Number(facts.agent_id),
        enrolled_in: seq,
        via: String(facts.via),
        taps: 0,
        removed: false,
        publicKey,
        rpId: new URL(String(facts.origin)).hostname,
      });
    }
  }
}

function findEvent(events: readonly LoggedEvent[], action: string): LoggedEvent | undefined {
  return events.find((event) => event.action === action);
}

async function hasValidSignature(
  { credential_id: id, challenge, assertion }: Logged["tap"],
  key: Key,
): Promise<boolean> {
  const { origin } = JSON.parse(fromUtf8(fromBase64(assertion.clientDataJSON)));
  // Only the host is compared, because the port may have changed since the key was enrolled.
  if (new URL(origin).hostname !== key.rpId) return false;
  try {
    const { verified } = await verifyAuthenticationResponse({
      response: { id, rawId: id, type: "public-key", response: assertion, clientExtensionResults: {} },
      credential: { id, publicKey: fromBase64(key.publicKey), counter: 0 },
      expectedChallenge: challenge,
      expectedOrigin: origin,
      expectedRPID: key.rpId,
      requireUserVerification: true,
    });
    return verified;
  } catch {
    return false;
  }
}
