// Checks an exported change log, offline and without any key of the vault's. docs/incidents.md says what that proves.
import { verifyAuthenticationResponse } from "@simplewebauthn/server";
import { type Binding, boundChallenge } from "../protocol/binding.ts";
import { fromBase64, fromUtf8, sha256Hex } from "../protocol/bytes.ts";
import { EVENTS_WITHOUT_TAP, type NoTapReason } from "../protocol/events.ts";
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
  bound: number;
  /** The records whose tap is valid but says nothing of what it approved. */
  unbound: number[];
  untapped: Partial<Record<NoTapReason, number>>;
  keys: { fingerprint: string; agent_id: number; enrolled_in: number; via: string; taps: number; removed: boolean }[];
}

interface Logged {
  seq: number;
  prev: string;
  basis: NoTapReason | "tap";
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

  get report(): Report {
    return { ...this.#report, keys: [...this.#keys.values()].map(({ publicKey: _, rpId: __, ...key }) => key) };
  }

  /** Takes the records in order, and throws at the first that fails. */
  async add({ seq, record, hash }: ChangeRecord): Promise<void> {
    const { head } = this.#report;
    const expected = head.seq + 1;
    try {
      if (seq !== expected)
        throw new BrokenChain(`is missing or out of order: record ${Number(seq)} stands in its place`);
      if ((await sha256Hex(record)) !== hash) throw new BrokenChain("was edited: it does not match its hash");
      const logged: Logged = JSON.parse(record);
      if (logged.seq !== seq || logged.prev !== head.hash)
        throw new BrokenChain(`does not follow record ${head.seq}: one of them was rewritten`);
      if (logged.basis === "tap") await this.#checkTap(logged);
      else this.#checkUntapped(logged.basis, logged.events);
      for (const event of logged.events) await this.#follow(seq, event);
    } catch (error) {
      throw new BrokenChain(`Record ${expected} ${error instanceof BrokenChain ? error.message : "is malformed"}.`);
    }
    this.#report.head = { seq, hash };
  }

  async #checkTap({ seq, events, tap: { credential_id: id, challenge, assertion, bound } }: Logged): Promise<void> {
    const key = this.#keys.get(id);
    if (!key || key.removed) throw new BrokenChain("was signed by a key that the log had not enrolled, or had removed");
    this.#spend(challenge, "reuses the tap of an earlier record");
    const { origin } = JSON.parse(fromUtf8(fromBase64(assertion.clientDataJSON)));
    const { verified } = await verifyAuthenticationResponse({
      response: { id, rawId: id, type: "public-key", response: assertion, clientExtensionResults: {} },
      credential: { id, publicKey: fromBase64(key.publicKey), counter: 0 },
      expectedChallenge: challenge,
      // The port may have changed since the key was enrolled.
      expectedOrigin: new URL(origin).hostname === key.rpId ? origin : [],
      expectedRPID: key.rpId,
      requireUserVerification: true,
    }).catch(() => ({ verified: false }));
    if (!verified) throw new BrokenChain("has a tap whose signature is not valid");
    key.taps++;
    if (!bound) return void this.#report.unbound.push(seq);
    if ((await boundChallenge(fromBase64(bound.nonce), bound)) !== challenge)
      throw new BrokenChain("names a request that its tap did not approve");
    if (!explains(bound, events)) throw new BrokenChain("does something other than the request that its tap approved");
    this.#report.bound++;
  }

  #checkUntapped(basis: NoTapReason, events: readonly LoggedEvent[]): void {
    const allowed: readonly string[] = EVENTS_WITHOUT_TAP[basis];
    const find = (action: string): LoggedEvent | undefined => events.find((event) => event.action === action);
    const { via, code_hash } = find("key.enrol")?.facts ?? {};
    if (basis === "enrolment" && via === "setup") this.#spend("setup", "sets the vault up a second time");
    const grounds: Partial<Record<NoTapReason, () => boolean>> = {
      enrolment: () =>
        via === "setup" ||
        (via === "invite"
          ? events.length === 1 && this.#minted.delete(String(code_hash))
          : find("recovery.use") !== undefined && this.#minted.has("recovery")),
      registration_key: () =>
        this.#minted.has(String(find("agent.register")?.target)) &&
        events.every(({ facts }) => !facts?.admin && !facts?.all_access),
    };
    if (!events.every(({ action }) => allowed.includes(action)) || grounds[basis]?.() === false) {
      throw new BrokenChain("has no tap, but does something that needs one");
    }
    this.#report.untapped[basis] = (this.#report.untapped[basis] ?? 0) + 1;
  }

  #spend(once: string, otherwise: string): void {
    if (this.#spent.has(once)) throw new BrokenChain(otherwise);
    this.#spent.add(once);
  }

  async #follow(seq: number, { action, target = "", facts = {} }: LoggedEvent): Promise<void> {
    const id = target.slice(target.indexOf(":") + 1);
    if (action === "key.invite") this.#minted.add(String(facts.code_hash));
    if (action === "recovery.set") this.#minted.add("recovery");
    if (action === "registration_key.create") this.#minted.add(target);
    if (action === "registration_key.revoke") this.#minted.delete(target);
    for (const [keyId, key] of action.endsWith(".delete") ? this.#keys : []) {
      if (target === `key:${keyId}` || target === `agent:${key.agent_id}`) key.removed = true;
    }
    if (action !== "key.enrol") return;
    const publicKey = String(facts.public_key);
    const fingerprint = await sha256Hex(fromBase64(publicKey));
    const rpId = new URL(String(facts.origin)).hostname;
    this.#keys.set(id, {
      fingerprint,
      agent_id: Number(facts.agent_id),
      enrolled_in: seq,
      via: String(facts.via),
      taps: 0,
      removed: false,
      publicKey,
      rpId,
    });
  }
}
