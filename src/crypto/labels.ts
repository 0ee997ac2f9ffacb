// The labels that go into a vault's key derivations, envelopes and blind index.
//
// Each string here is storage format. If one changes, the code still compiles, but what was stored under it can no
// longer be decrypted or found. Add new ones freely, and never edit one. test/unit/labels.test.ts pins them all.
// The columns that a seal covers are storage format too, and are listed in seal.ts.

/** Starts every envelope, and is part of its associated data. */
export const ENVELOPE_FORMAT = "v1.";

/** The HKDF `info` of each derived key. */
export const KEY_LABELS = {
  wrap: "covault/v1/wrap",
  envelope: "covault/v1/envelope",
  seal: "covault/v1/seal",
  index: "covault/v1/index",
} as const;

/** What each kind of text is prefixed with before it is hashed for the blind index. */
export const INDEX_LABELS = { name: "name", term: "term", code: "code" } as const;

/** The two envelopes of an entry's version. The summary is stored under the word "outline". */
const ENTRY_ENVELOPE_LABELS = { content: "content", summary: "outline" } as const;

export type EnvelopeKind = keyof typeof ENTRY_ENVELOPE_LABELS;

/** The things, other than entries, that have an encrypted name. */
export type NamedKind = "agent" | "scope" | "key" | "registration_key";

/**
 * Where an envelope belongs: a label, then the ids of its row. The place is the envelope's associated data, so an
 * envelope that is copied to another row does not decrypt.
 */
export type Place = readonly [label: string, ...ids: (string | number)[]];

/** The place of each kind of envelope. */
export const PLACES = {
  vaultKey: (): Place => ["vault-key"],
  /** The stamp is random, so an id that comes round again after a restore does not fit the earlier entry's envelopes. */
  entry: (kind: EnvelopeKind, id: number, stamp: string, version: number): Place => [
    "entry",
    ENTRY_ENVELOPE_LABELS[kind],
    id,
    stamp,
    version,
  ],
  name: (kind: NamedKind, id: number | string): Place => ["name", kind, String(id)],
  request: (id: number): Place => ["request", id],
  requestPart: (id: number, part: number): Place => ["request-part", id, part],
  requestResult: (id: number): Place => ["request-result", id],
  reply: (changeId: string): Place => ["reply", changeId],
  webhook: (id: number): Place => ["webhook", id],
  delivery: (webhookId: number): Place => ["delivery", webhookId],
  call: (entryId: number, agentId: number, at: number): Place => ["call", entryId, agentId, at],
  pairing: (codeHash: string): Place => ["pairing", codeHash],
  askedName: (target: string): Place => ["asked-name", target],
  identity: (id: number): Place => ["identity", id],
  job: (agentId: number, at: number): Place => ["job", agentId, at],
  /** The version is the entry's own, which every change to it raises. */
  minted: (id: number, stamp: string, version: number, agentId: number): Place => [
    "minted",
    id,
    stamp,
    version,
    agentId,
  ],
  signInChallenge: (): Place => ["sign-in"],
  exportTicket: (tokenHash: string): Place => ["export", tokenHash],
  backupTicket: (tokenHash: string): Place => ["backup", tokenHash],
};
