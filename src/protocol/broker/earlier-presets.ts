// What earlier releases copied into entries. An update compares an entry with this, to tell what came from its preset
// and what its owner chose. Nothing here may change, or the two would be mixed up.

import type { AskRule, Broker } from "../wire/entries.ts";
import { under, words } from "./preset-rules/lists.ts";
import type { Method } from "./settings.ts";

export type EarlierPreset = Pick<Broker, "methods" | "paths" | "ask">;

const READ_AND_POST: Method[] = ["GET", "HEAD", "POST"];
const WRITES: Method[] = ["POST", "PUT", "PATCH"];

const OPENAI = {
  methods: READ_AND_POST,
  paths: under("", "chat/completions responses embeddings models moderations images audio files batches"),
};
const GITHUB_PATHS = under("", "repos repositories search issues users notifications rate_limit");
const STRIPE_PATHS = under("/v1", "customers products prices payment_intents checkout subscriptions invoices events");

/** The first release had these four presets, and did not store their names. */
export const UNNAMED_PRESETS: Record<string, EarlierPreset> = {
  openai: OPENAI,
  anthropic: { methods: READ_AND_POST, paths: under("/v1", "messages models files") },
  github: { methods: ["GET", "HEAD", ...WRITES], paths: GITHUB_PATHS },
  stripe: { methods: READ_AND_POST, paths: STRIPE_PATHS },
};

const GITHUB_RULES: AskRule[] = [
  { methods: ["DELETE"] },
  {
    methods: WRITES,
    paths: ["/repos/*/*/pulls/*/*"],
    except_paths: under("/repos/*/*/pulls", "comments */comments */reviews */requested_reviewers"),
  },
  {
    methods: WRITES,
    except_paths: ["/graphql", "/notifications", ...under("/repos/*/*", "issues pulls comments commits/*/comments")],
  },
  {
    paths: ["/graphql"],
    graphql: "mutation",
    except_mutations: words(`
      createPullRequest updatePullRequest markPullRequestReadyForReview requestReviews createIssue updateIssue
      closeIssue reopenIssue addLabelsToLabelable addAssigneesToAssignable addComment updateIssueComment addReaction
      addPullRequestReview addPullRequestReviewThreadReply`),
  },
  { methods: WRITES, paths: ["/repos/*/*/pulls/*/reviews/*/dismissals"] },
];

const STRIPE_RULES: AskRule[] = [
  { methods: ["POST"], except_paths: under("/v1", "customers products prices checkout/sessions") },
  {
    methods: ["POST"],
    paths: under("/v1/customers/*", "balance_transactions cash_balance subscriptions subscription"),
  },
];

/**
 * Each preset's earlier revisions, by number. An entry that stores no number has revision 0. A revision is left out if
 * it had no rules, and the methods and paths of today.
 */
export const EARLIER_PRESETS: Record<string, EarlierPreset[]> = {
  github: [{ methods: ["GET", "HEAD", ...WRITES, "DELETE"], paths: [...GITHUB_PATHS, "/graphql"], ask: GITHUB_RULES }],
  gitlab: [{ methods: READ_AND_POST }],
  npm: [{ methods: ["GET", "HEAD"] }],
  openai: [OPENAI],
  gemini: [
    {
      methods: READ_AND_POST,
      paths: ["/v1/models", ...under("/v1beta", "models files cachedContents"), "/upload/v1beta/files"],
    },
  ],
  stripe: [
    {
      methods: READ_AND_POST,
      paths: [...STRIPE_PATHS, ...under("/v1", "charges refunds payouts transfers balance")],
      ask: STRIPE_RULES,
    },
  ],
  linear: [
    {
      methods: READ_AND_POST,
      paths: ["/graphql"],
      ask: [{ graphql: "mutation", except_mutations: words("issueCreate issueUpdate commentCreate") }],
    },
  ],
};
