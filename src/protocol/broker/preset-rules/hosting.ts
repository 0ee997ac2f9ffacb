// These services are only read, but some of their reads return credentials. So the reads that pass are listed.

import type { AskRule } from "../../wire/entries.ts";
import { under } from "./lists.ts";

/** A git server has an API and settings pages too. The exceptions are git's own, for an entry with no `git` rule. */
export const GIT_RULES: AskRule[] = [
  { methods: ["GET"], except_routes: under("", "*/info/refs */*/info/refs */*/*/info/refs") },
];

/** A registry keeps all but its packages under `/-`. `npm audit` only reads, but does so by POST. */
export const NPM_RULES: AskRule[] = [
  {
    methods: ["GET"],
    paths: ["/-"],
    except_paths: under("/-", "whoami ping package v1/search npm/v1/keys npm/v1/attestations"),
    // A rule skips what looks like an API's version, so `/-` alone would match the tarballs of v8-to-istanbul.
    except_routes: ["/*/-/*.tgz"],
  },
  { methods: ["POST"], except_routes: under("/-/npm/v1/security", "advisories/bulk audits audits/quick") },
];

/** An older repository has no owner in its name. */
const HUGGING_FACE_REPOS = under("/api", "models/* models/*/* datasets/* datasets/*/* spaces/*/*");

export const HUGGING_FACE_RULES: AskRule[] = [
  {
    methods: ["GET"],
    except_paths: [
      ...under("", "*/resolve */*/resolve datasets/*/*/resolve spaces/*/*/resolve api/resolve-cache"),
      ...under("/api", "collections papers daily_papers"),
      // A download needs the xet read token, which opens that repository's files for a short time.
      ...HUGGING_FACE_REPOS.flatMap((repo) => under(repo, "revision tree refs commits auth-check xet-read-token")),
    ],
    except_routes: [...under("/api", "whoami-v2 models datasets spaces"), ...HUGGING_FACE_REPOS],
  },
  // The lists above cannot tell these from a repository's name.
  { paths: ["/api/*/*", "/api/*/*/*"].flatMap((repo) => under(repo, "jwt xet-write-token")) },
];

/** A project itself is left out, since it comes with its security token, and so are its keys and hooks. */
export const SENTRY_RULES: AskRule[] = [
  {
    methods: ["GET"],
    except_paths: [
      "/api/0/issues",
      ...under(
        "/api/0/organizations/*",
        `issues events events-timeseries eventids shortids trace replays releases projects teams environments monitors
        dashboards sessions stats_v2 stats-summary tags repos`,
      ),
      ...under("/api/0/projects/*/*", "issues events releases replays environments tags stats files user-feedback"),
    ],
    except_routes: under("", "api/0/ api/0/projects/ api/0/organizations/ api/0/organizations/*/"),
  },
];

/** Tokens, tunnels, Access, Turnstile, log pushes, a Worker's tails and Pages' upload token are left out. */
export const CLOUDFLARE_RULES: AskRule[] = [
  {
    methods: ["GET"],
    except_paths: [
      ...under("/zones/*", "dns_records dns_analytics dnssec settings pagerules workers/routes"),
      ...under(
        "/accounts/*",
        `d1/database storage/kv r2/buckets queues workers/domains workers/subdomain workers/scripts/*/deployments
        workers/scripts/*/versions workers/scripts/*/schedules pages/projects/*/deployments pages/projects/*/domains`,
      ),
    ],
    except_routes: [
      ...under("", "user user/tokens/verify memberships ips zones zones/* accounts accounts/*"),
      ...under("/accounts/*", "tokens/verify workers/scripts workers/services/* pages/projects pages/projects/*"),
    ],
  },
];

/**
 * Variables and tokens are left out. So are projects and aliases, which come with the secrets that bypass a
 * deployment's protection, and teams, which come with their invite code.
 */
export const VERCEL_RULES: AskRule[] = [
  {
    methods: ["GET"],
    except_routes: under(
      "/v*",
      `user deployments deployments/* deployments/*/events deployments/*/checks deployments/*/check-runs
      projects/*/deployments/*/runtime-logs projects/*/domains projects/*/domains/* domains domains/* domains/*/config
      domains/*/records certs certs/*`,
    ),
  },
];
