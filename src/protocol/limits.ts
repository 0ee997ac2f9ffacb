// The limits and lifetimes that the vault enforces on its callers. One that only tunes a single file stands in that file.
// docs/reference/limits.md is generated from those that users meet.

const KIB = 1024;
export const MIB = 1024 * KIB;
export const MINUTE = 60;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const LIMITS = {
  agentNameChars: 100,
  entryNameChars: 200,
  fieldNameChars: 200,
  fieldsPerEntry: 200,
  valueBytes: 64 * KIB,
  entryBytes: 256 * KIB,
  scopesPerList: 256,
  bodyBytes: MIB,
  importBytes: 8 * MIB,
  importEntries: 1000,
  /** One page of a backup that is being restored. It leaves room for the largest row that every database can hold. */
  restorePageBytes: 2 * MIB,
  entriesAtOnce: 1000,
  /** Bounds the memory and the keyed hashing that one change can ask for. */
  searchTermsPerChange: 300_000,
  jsonDepth: 16,
  jsonMembers: 1000,
  pageItems: 1000,
  pageBytes: 4 * MIB,
  resolveRefs: 200,
  resolveBytes: 4 * MIB,
  searchChars: 1000,
  /** Words are compared on this many leading characters. */
  searchWordChars: 64,
  /** Word prefixes are indexed this far into a URL or username; after that, whole words only. */
  searchPrefixSpanChars: 512,
  /** Per agent. Further refusals are answered but not logged, so a misbehaving agent cannot fill the log. */
  refusalsLoggedPerMinute: 30,
  refusalsLoggedPerDay: 1000,
  /** Wrong codes or registration keys from one address, and also pairings that it begins, and one webhook's tests. */
  failuresPerWindow: 10,
  allowedAddresses: 100,
  entriesPerRequest: 50,
  reasonChars: 1000,
  /** The most that one agent may have waiting for an answer. */
  pendingRequests: 10,
  /** Denying takes no tap, so without this an admin's token could ask and deny until the change log filled the database. */
  deniedRequestsPerHour: 60,
  /** How often a provider or an issuer is asked again, after a failure or because what it gave was of no use. */
  retriesPerMinute: 3,
  /** Each tool call is a request to the API. */
  toolCallsPerBatch: 10,
  webhooks: 10,
  /** Copies of the L3 key for one hardware key, whose PRF output may differ between browsers. */
  wrapsPerKey: 4,
  identities: 100,
  identityClaims: 20,
  identityTokenChars: 16 * KIB,
  /** How many tokens one identity rule gives out in a `failureWindow`. */
  jobTokensPerWindow: 500,
  askRules: 40,
  /** The largest body of a brokered call that can wait for a tap, and how much of it the owner is shown. */
  askBodyBytes: MIB,
  askShownBytes: 64 * KIB,
  /** What the vault takes for a login: the least length of a password, SCRAM's iteration count, and an RSA key's size. */
  loginPasswordChars: 16,
  minScramIterations: 4096,
  maxScramIterations: 100_000,
  minRsaBits: 2048,
  maxRsaBits: 8192,
  hostKeys: 100,
  pairingBytes: 128 * KIB,
  entriesPerPairing: 50,
  /** The most pairings that may be waiting, in all and from one address. */
  pendingPairings: 50,
  pendingPairingsPerAddress: 5,
  /** A scan looks for no shorter value, since one could be guessed. */
  scanMinChars: 20,
  scanDigestsPerRequest: 50_000,
  /** For each agent. A request counts as at least `scanMinCharge`, because it decrypts all that the agent reaches. */
  scanDigestsPerHour: 2_000_000,
  scanMinCharge: 2000,
  scanEntries: 10_000,
} as const;

/** In seconds. */
export const LIFETIMES = {
  tapChallenge: MINUTE,
  /** Longer than a tap: a new key may first ask its owner to choose a PIN. */
  enrolmentChallenge: 5 * MINUTE,
  invite: HOUR,
  sessionIdle: 15 * MINUTE,
  /** The longest that a session lasts, however active it is. */
  session: 2 * HOUR,
  failureWindow: 10 * MINUTE,
  registrationKey: 7 * DAY,
  /** The most that an admin can give a registration key, or the agents that it makes. */
  longestChosen: 3650 * DAY,
  trash: 30 * DAY,
  /** A disclosure is recorded once in each window of this length. */
  auditWindow: MINUTE,
  upkeepInterval: HOUR,
  accessRequest: DAY,
  changeRequest: HOUR,
  /** Events that follow a notice within this time are folded into one. */
  noticeBurst: 15,
  jobToken: HOUR,
  /** How long an issuer's keys are used before they are fetched again. */
  issuerKeys: 10 * MINUTE,
  /** How far an issuer's clock may be ahead of the vault's. */
  issuerClockSkew: MINUTE,
  callRequest: HOUR,
  /** How long the owner's answer to a brokered call holds: an unspent grant, or a denial. */
  callAnswer: 10 * MINUTE,
  longestRuleGrant: HOUR,
  /** How long a request is kept after it has run out. */
  endedRequest: 7 * DAY,
  longestLease: 30 * DAY,
  /** What `max_entries_per_hour` looks back over. */
  hourlyCapWindow: HOUR,
  unusedShare: 30 * DAY,
  /** How long a delivery is kept, unless it is still pending. */
  delivery: 30 * DAY,
  /** How long reads and refusals stay in the audit log, unless COVAULT_AUDIT_DAYS says otherwise. */
  accessRecord: 90 * DAY,
  /** How often an open brokered call has its access checked again. */
  brokerRecheck: 20,
  /** How long the reply to a change is kept, for a caller that lost it. */
  reply: 5 * MINUTE,
  exportTicket: 5 * MINUTE,
  /** The longest that making a backup may take. After that it counts as abandoned, and what it left is removed. */
  backup: 30 * MINUTE,
  pairing: 10 * MINUTE,
  /** The least time that a pairing which was approved at the last moment has to collect its token. */
  pairingResult: MINUTE,
  scanWindow: HOUR,
} as const;

/**
 * How long one request may wait on the database in all, so that a 503 arrives within ten seconds.
 * COVAULT_DATABASE_TIMEOUT replaces it.
 */
export const DATABASE_TIME_BUDGET_MS = 8000;

/** The same, for a backup or a restore through the API, which copies the whole database. */
export const BULK_TIME_BUDGET_MS = 600_000;
