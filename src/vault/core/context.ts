// The two objects that all vault code is handed.
//
// A host (Node, either Worker or the hosted layer) keeps one `VaultInstance` for as long as it runs. For each request,
// `openVault` in lifecycle/open.ts turns it into a `Vault`, which adds that request's database handle and address.

import type { Keyring } from "../../crypto/keyring.ts";
import type { Usage } from "../../protocol/wire/usage.ts";
import type { Connector, Database } from "../../store/database.ts";
import type { ChangeQueue } from "./change-queue.ts";
import type { VaultConfig } from "./config.ts";
import type { Egress } from "./egress.ts";

/** What a hosted vault's tier puts a cap on. */
export type CappedResource = "agents" | "keys";

/** Where a host keeps the setup code, or the fact that it is used, outside the vault's own database. */
export interface SetupCodeStore {
  /** Returns the code that works now, or null if it has been dropped. */
  read(vaultId: string): Promise<string | null>;
  /** Drops the code for good. It never throws: it logs a failure and returns false, and is called again later. */
  drop(vaultId: string): Promise<boolean>;
}

/** Where a host keeps its daily backups: a folder or a bucket, which may hold other things too. */
export interface BackupStore {
  list(prefix: string): Promise<string[]>;
  /** The file appears under its name whole, or not at all. */
  write(name: string, chunks: AsyncIterable<Uint8Array>): Promise<void>;
  read(name: string): AsyncIterable<Uint8Array>;
  /** Also removes what an interrupted `write` left of it. It is no error if there is nothing. */
  remove(name: string): Promise<void>;
}

/** What an instance knows of its setup code. A `used` code no longer works here, but the host has yet to drop it. */
export interface SetupProgress {
  code: "unused" | "used" | "dropped";
  /** The id of the vault that was seen to be set up. */
  claimedVaultId?: string;
}

/** What a host provides to a vault. */
interface Hosting {
  readonly config: VaultConfig;
  readonly egress: Egress;
  /** Called just before a change adds to a resource, with the number that exist now. It refuses by throwing. */
  readonly checkTierCap?: (resource: CappedResource, count: number) => Promise<void>;
  /** Returns the tier that `checkTierCap` enforces, as it is now. */
  readonly readTier?: () => Promise<Omit<Usage, "usage">>;
  /** Tells a host that does not run upkeep at fixed times when upkeep is next needed. */
  readonly wake?: (at: number) => Promise<void>;
  /** A host that has none takes the code from its settings, and remembers its use only for as long as it runs. */
  readonly setupCodeStore?: SetupCodeStore;
  /** A host that has none makes no daily backups. */
  readonly backups?: BackupStore;
}

/** The refusals that this instance has logged in the current minute, by agent. */
export interface RefusalTally {
  windowStart: number;
  byAgent: Map<number | null, Set<string>>;
}

/** Whether this instance knows that the search index is complete. It may be incomplete just after an upgrade. */
export interface SearchIndexState {
  isComplete: boolean;
}

/** The public keys of each issuer that a rule names, as they were last fetched. */
export type IssuerKeys = Map<string, KnownIssuer>;

export interface KnownIssuer {
  /** Undefined until the fetch that was due at `fetchedAt` has succeeded. */
  keys?: unknown;
  fetchedAt: number;
  /** Until this time, some request is fetching them. */
  claimedUntil: number;
  /** The times of the latest fetches that were not due. */
  retries: number[];
}

/** What a host keeps of a vault between requests. It holds no connection, and no token or permission is cached in it. */
export interface VaultInstance extends Hosting {
  readonly connect: Connector;
  /** Returns the time in Unix seconds. */
  readonly clock: () => number;
  /** Set by the first request that opens the vault. A Worker's requests may share a key, but not a pending promise. */
  keys?: Keyring;
  refusals?: RefusalTally;
  changeQueue?: ChangeQueue;
  setup?: SetupProgress;
  searchIndex?: SearchIndexState;
  issuerKeys?: IssuerKeys;
}

/** A request whose caller gave it an id, so that it can be repeated. See changes/replies.ts. */
export interface RepeatableChange {
  /** A keyed hash of that id, the caller's token, and the request's method and path. */
  id: string;
  bodyDigest(): Promise<string>;
}

/** An open vault, for the length of one request. */
export interface Vault extends Hosting {
  readonly db: Database;
  readonly keys: Keyring;
  readonly now: () => number;
  /** The caller's address, as the host knows it. */
  readonly ip: string | null;
  readonly refusals: RefusalTally;
  readonly changeQueue: ChangeQueue;
  readonly setup: SetupProgress;
  readonly searchIndex: SearchIndexState;
  readonly issuerKeys: IssuerKeys;
  /** When upkeep should next run. It is set by a change that leaves work for later, such as a webhook to send. */
  dueAt?: number;
  /** Work that goes on after the answer has begun, or its caller has left. The host stays alive for it. */
  unfinished?: Promise<unknown>;
  repeatable?: RepeatableChange;
}
