// Broker settings for well-known services. The console and the CLI copy a preset's settings into an entry, where the
// owner approves them, so changing a preset here never changes a stored entry.

import type { AskRule, Broker } from "../wire/entries.ts";

export type Tool = "git" | "gh" | "npm" | "aws";

export interface Preset {
  label: string;
  /** The `base_url` is the one that the service's own SDK defaults to. Without one, the owner must give it. */
  settings: Partial<Omit<Broker, "field" | "preset">>;
  /** The variables that `covault run --broker` sets: to the listener's address, and to the stand-in key. */
  variables?: { url?: string[]; key?: string[] };
  /** The programs that `covault run --broker` sets up, because they need more than a variable. */
  tools?: Tool[];
  /** For `covault init`. It is given if the usual SDK takes its address from a variable, and an app's calls are allowed. */
  keys?: KeyShapes;
}

export interface KeyShapes {
  /** Only this service's keys look so. */
  sureShape?: RegExp;
  /** Enough for a key in the preset's own variable. */
  likelyShape: RegExp;
  /** It is reached through another service's SDK, so only if the base URL says so. */
  isGuest?: true;
}

const READ: Broker["methods"] = ["GET", "HEAD"];
const READ_AND_POST: Broker["methods"] = ["GET", "HEAD", "POST"];
const ALL_BUT_DELETE: NonNullable<Broker["methods"]> = ["GET", "HEAD", "POST", "PUT", "PATCH"];

const BEARER = { header: "Authorization", prefix: "Bearer " };

function under(prefix: string, names: string): string[] {
  return names.split(" ").map((name) => `${prefix}/${name}`);
}

/** Working on issues and pull requests passes. Every other write asks. */
const GITHUB_RULES: AskRule[] = [
  { methods: ["DELETE"] },
  // GitHub has several routes that merge a pull request or write to its branch, so this rule names the ones that pass.
  {
    methods: ["POST", "PUT", "PATCH"],
    paths: ["/repos/*/*/pulls/*/*"],
    except_paths: under("/repos/*/*/pulls", "comments */comments */reviews */requested_reviewers"),
  },
  {
    methods: ["POST", "PUT", "PATCH"],
    except_paths: ["/graphql", "/notifications", ...under("/repos/*/*", "issues pulls comments commits/*/comments")],
  },
  {
    paths: ["/graphql"],
    graphql: "mutation",
    except_mutations: [
      ...["createPullRequest", "updatePullRequest", "markPullRequestReadyForReview", "requestReviews"],
      ...[
        "createIssue",
        "updateIssue",
        "closeIssue",
        "reopenIssue",
        "addLabelsToLabelable",
        "addAssigneesToAssignable",
      ],
      ...["addComment", "updateIssueComment", "addReaction", "addPullRequestReview", "addPullRequestReviewThreadReply"],
    ],
  },
  // Dismissing a review can unblock a merge.
  { methods: ["POST", "PUT", "PATCH"], paths: ["/repos/*/*/pulls/*/reviews/*/dismissals"] },
];

/** Keeping the catalogue and the list of customers passes. Every other write may move money, and asks. */
const STRIPE_RULES: AskRule[] = [
  { methods: ["POST"], except_paths: under("/v1", "customers products prices checkout/sessions") },
  {
    methods: ["POST"],
    paths: under("/v1/customers/*", "balance_transactions cash_balance subscriptions subscription"),
  },
];

/** By the name that an entry stores as `broker.preset`. Each allows the methods and paths of ordinary use. */
export const BROKER_PRESETS: Record<string, Preset> = {
  github: {
    label: "GitHub",
    settings: {
      base_url: "https://api.github.com",
      ...BEARER,
      methods: [...ALL_BUT_DELETE, "DELETE"],
      ask: GITHUB_RULES,
      paths: under("", "repos repositories search issues users notifications rate_limit graphql"),
      git: {},
    },
    variables: { url: ["GITHUB_API_URL"], key: ["GITHUB_TOKEN", "GH_TOKEN"] },
    tools: ["git", "gh"],
  },
  gitlab: {
    label: "GitLab",
    settings: { base_url: "https://gitlab.com/api/v4", ...BEARER, methods: READ_AND_POST, git: {} },
    variables: { url: ["CI_API_V4_URL"], key: ["GITLAB_TOKEN"] },
    tools: ["git"],
  },
  git: {
    label: "Git over HTTPS",
    settings: { auth: "basic", username: "x-access-token", methods: READ, git: {} },
    tools: ["git"],
  },
  npm: {
    label: "npm",
    settings: { base_url: "https://registry.npmjs.org", ...BEARER, methods: READ, archives: true },
    tools: ["npm"],
  },
  openai: {
    label: "OpenAI",
    settings: {
      base_url: "https://api.openai.com/v1",
      ...BEARER,
      methods: READ_AND_POST,
      paths: under("", "chat/completions responses embeddings models moderations images audio files batches"),
    },
    variables: { url: ["OPENAI_BASE_URL"], key: ["OPENAI_API_KEY"] },
    keys: { sureShape: /^sk-(proj|svcacct)-/, likelyShape: /^sk-(?!or-|ant-|admin-|[\da-f]{32}$)/ },
  },
  anthropic: {
    label: "Anthropic",
    settings: {
      base_url: "https://api.anthropic.com",
      header: "X-API-Key",
      prefix: "",
      methods: READ_AND_POST,
      paths: under("/v1", "messages models files"),
    },
    variables: { url: ["ANTHROPIC_BASE_URL"], key: ["ANTHROPIC_API_KEY"] },
    keys: { sureShape: /^sk-ant-api/, likelyShape: /^sk-ant-(?!oat|admin)/ },
  },
  gemini: {
    label: "Gemini",
    settings: {
      base_url: "https://generativelanguage.googleapis.com",
      header: "X-Goog-API-Key",
      prefix: "",
      methods: READ_AND_POST,
      paths: ["/v1/models", ...under("/v1beta", "models files cachedContents"), "/upload/v1beta/files"],
    },
    variables: { url: ["GOOGLE_GEMINI_BASE_URL"], key: ["GEMINI_API_KEY"] },
    keys: { likelyShape: /^AIza/ },
  },
  openrouter: {
    label: "OpenRouter",
    settings: {
      base_url: "https://openrouter.ai/api/v1",
      ...BEARER,
      methods: READ_AND_POST,
      paths: under("", "chat/completions completions responses embeddings models"),
    },
    variables: { url: ["OPENAI_BASE_URL"], key: ["OPENAI_API_KEY"] },
    keys: { sureShape: /^sk-or-/, likelyShape: /^sk-or-/, isGuest: true },
  },
  deepseek: {
    label: "DeepSeek",
    settings: {
      base_url: "https://api.deepseek.com",
      ...BEARER,
      methods: READ_AND_POST,
      paths: under("", "chat/completions models"),
    },
    variables: { url: ["OPENAI_BASE_URL"], key: ["OPENAI_API_KEY"] },
    keys: { likelyShape: /^sk-[\da-f]{32}$/, isGuest: true },
  },
  groq: {
    label: "Groq",
    settings: { base_url: "https://api.groq.com", ...BEARER, methods: READ_AND_POST, paths: ["/openai/v1"] },
    variables: { url: ["GROQ_BASE_URL"], key: ["GROQ_API_KEY"] },
    keys: { sureShape: /^gsk_/, likelyShape: /^gsk_/ },
  },
  huggingface: {
    label: "Hugging Face",
    settings: { base_url: "https://huggingface.co", ...BEARER, methods: READ },
    variables: { url: ["HF_ENDPOINT"], key: ["HF_TOKEN"] },
  },
  stripe: {
    label: "Stripe",
    settings: {
      base_url: "https://api.stripe.com",
      ...BEARER,
      methods: READ_AND_POST,
      paths: [
        ...under("/v1", "customers products prices payment_intents checkout subscriptions invoices events"),
        ...under("/v1", "charges refunds payouts transfers balance"),
      ],
      ask: STRIPE_RULES,
    },
    variables: { url: ["STRIPE_BASE_URL"], key: ["STRIPE_API_KEY", "STRIPE_SECRET_KEY"] },
  },
  resend: {
    label: "Resend",
    settings: { base_url: "https://api.resend.com", ...BEARER, methods: READ_AND_POST, paths: ["/emails"] },
    variables: { url: ["RESEND_BASE_URL"], key: ["RESEND_API_KEY"] },
    keys: { likelyShape: /^re_/ },
  },
  sentry: {
    label: "Sentry",
    settings: { base_url: "https://sentry.io", ...BEARER, methods: READ, paths: ["/api/0"] },
    variables: { url: ["SENTRY_URL"], key: ["SENTRY_AUTH_TOKEN"] },
  },
  cloudflare: {
    label: "Cloudflare",
    settings: { base_url: "https://api.cloudflare.com/client/v4", ...BEARER, methods: READ },
    variables: { url: ["CLOUDFLARE_API_BASE_URL", "CLOUDFLARE_BASE_URL"], key: ["CLOUDFLARE_API_TOKEN"] },
  },
  linear: {
    label: "Linear",
    settings: {
      base_url: "https://api.linear.app",
      header: "Authorization",
      prefix: "",
      methods: READ_AND_POST,
      paths: ["/graphql"],
      ask: [{ graphql: "mutation", except_mutations: ["issueCreate", "issueUpdate", "commentCreate"] }],
    },
    variables: { url: ["LINEAR_BASE_URL"], key: ["LINEAR_API_KEY"] },
  },
  slack: {
    label: "Slack",
    settings: { base_url: "https://slack.com/api", ...BEARER, methods: READ_AND_POST },
    variables: { url: ["SLACK_BASE_URL"], key: ["SLACK_BOT_TOKEN"] },
  },
  notion: {
    label: "Notion",
    settings: { base_url: "https://api.notion.com", ...BEARER, methods: ALL_BUT_DELETE, paths: ["/v1"] },
    variables: { url: ["NOTION_BASE_URL"], key: ["NOTION_TOKEN"] },
  },
  vercel: {
    label: "Vercel",
    settings: { base_url: "https://api.vercel.com", ...BEARER, methods: READ },
    variables: { url: ["VERCEL_BASE_URL"], key: ["VERCEL_TOKEN"] },
  },
  jira: {
    label: "Jira",
    settings: { auth: "basic", username_field: "username", methods: READ_AND_POST, paths: ["/rest"] },
    variables: { url: ["JIRA_BASE_URL"], key: ["JIRA_API_TOKEN"] },
  },
  twilio: {
    label: "Twilio",
    settings: { base_url: "https://api.twilio.com", auth: "basic", username_field: "username", methods: READ_AND_POST },
    variables: { url: ["TWILIO_BASE_URL"], key: ["TWILIO_AUTH_TOKEN"] },
  },
  telegram: {
    label: "Telegram",
    settings: { base_url: "https://api.telegram.org/bot{secret}", auth: "path", methods: READ_AND_POST },
    variables: { url: ["TELEGRAM_BASE_URL"], key: ["TELEGRAM_BOT_TOKEN"] },
  },
};

/** Finds a preset by its name. An entry may name one that this version does not know. */
export function presetNamed(name: string | undefined): Preset | undefined {
  return name !== undefined && Object.hasOwn(BROKER_PRESETS, name) ? BROKER_PRESETS[name] : undefined;
}

/** The name of the preset whose tools and hosts apply. A GitHub App is for GitHub, whether or not its entry says so. */
export function presetNameOf({ auth, preset }: Broker): string | undefined {
  return auth === "github_app" ? "github" : preset;
}
