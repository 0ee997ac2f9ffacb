// Renders the page of the limits and lifetimes that users meet.
import { BULK_TIME_BUDGET_MS, LIFETIMES, LIMITS, MIB } from "../../src/protocol/limits.ts";
import { duration } from "../../web/text/format.ts";
import { page, table } from "./markdown.ts";

const size = (bytes: number): string => (bytes < MIB ? `${bytes / 1024} KiB` : `${bytes / MIB} MiB`);
const withThousands = (text: string): string => text.replace(/\d+/g, (digits) => Number(digits).toLocaleString("en"));
const perWindow = `in ${duration(LIFETIMES.failureWindow)}`;

const SIZES: Record<string, string | number> = {
  "Characters in an agent's name": LIMITS.agentNameChars,
  "Characters in an entry's name": LIMITS.entryNameChars,
  "Characters in a field's name": LIMITS.fieldNameChars,
  "A value": size(LIMITS.valueBytes),
  "An entry": `${LIMITS.fieldsPerEntry} fields and ${size(LIMITS.entryBytes)}`,
  "Scopes in a list": LIMITS.scopesPerList,
  "A request's body": `${size(LIMITS.bodyBytes)} and ${LIMITS.jsonDepth} levels of nesting`,
  "Members of a list or object in a body": LIMITS.jsonMembers,
  "A page of a list": `${LIMITS.pageItems} items, or about ${size(LIMITS.pageBytes)} of entries`,
  "References in one resolve or `covault run`": `${LIMITS.resolveRefs}, with ${size(LIMITS.resolveBytes)} of values`,
  "One batch of an import": `${LIMITS.importEntries} entries and ${size(LIMITS.importBytes)}`,
  "Search terms in one change": LIMITS.searchTermsPerChange,
  "Entries that one tap shares or deletes": LIMITS.entriesAtOnce,
  "Entries in an access request": LIMITS.entriesPerRequest,
  "An agent's pending requests": LIMITS.pendingRequests,
  "An agent's denied requests in an hour, before it may make no more": LIMITS.deniedRequestsPerHour,
  "Mints for one entry in a minute, after a failure or a 401": LIMITS.retriesPerMinute,
  "Fetches of one issuer's keys in a minute, by one instance": LIMITS.retriesPerMinute,
  "Tool calls in one MCP batch": LIMITS.toolCallsPerBatch,
  "Tests of one webhook": `${LIMITS.failuresPerWindow} ${perWindow}`,
  "A broker's ask rules": LIMITS.askRules,
  "Host keys of an entry that logs in to SSH": LIMITS.hostKeys,
  "A vault's webhooks": LIMITS.webhooks,
  "A vault's identity rules": `${LIMITS.identities}, each with ${LIMITS.identityClaims} claims`,
  "Tokens from one identity rule": `${LIMITS.jobTokensPerWindow} ${perWindow}`,
  "Refused identity tokens from one address. A good one still passes, if its key is known": `${LIMITS.failuresPerWindow} ${perWindow}`,
  "A pairing": `${LIMITS.entriesPerPairing} entries and ${size(LIMITS.pairingBytes)}`,
  "Pairings that wait": `${LIMITS.pendingPairings}, and ${LIMITS.pendingPairingsPerAddress} from one address`,
  "Pairings begun, or wrong codes, from one address": `${LIMITS.failuresPerWindow} ${perWindow}`,
  "Digests in a scan's request": `${LIMITS.scanDigestsPerRequest}. Each request counts as at least ${LIMITS.scanMinCharge}`,
  "Digests from one agent in an hour": LIMITS.scanDigestsPerHour,
  "Entries that a scanning token may reach": LIMITS.scanEntries,
};

const TIMES: Record<string, number> = {
  "A tap's challenge": LIFETIMES.tapChallenge,
  "A ticket for an export or a backup": LIFETIMES.exportTicket,
  "Making or downloading one backup": LIFETIMES.backup,
  "Waiting on the database, in all of a download or a restore": BULK_TIME_BUDGET_MS / 1000,
  "A pairing": LIFETIMES.pairing,
  "An unanswered access request": LIFETIMES.accessRequest,
  "An unanswered parked change": LIFETIMES.changeRequest,
  "An unanswered brokered call": LIFETIMES.callRequest,
  "The longest lease": LIFETIMES.longestLease,
};

export function limitsPage(): string {
  const sizes = Object.entries(SIZES).map(([what, most]) => [what, withThousands(String(most))]);
  const times = Object.entries(TIMES).map(([what, seconds]) => [what, duration(seconds)]);
  return page(
    "Limits",
    "src/protocol/limits.ts",
    "See also [the limits of an imported file](../import.md#limits), and [how long things are kept](../design/storage.md#how-long-things-are-kept).",
    table(["What", "At most"], sizes),
    table(["What", "Lasts"], times),
  );
}
