// Broker settings for well-known services. The console and the CLI copy a preset's settings into an entry, where the
// owner approves them, so changing a preset here never changes a stored entry.
//
// To tighten a preset, add its present methods, paths and rules to earlier-presets.ts, and raise its `preset_revision`.
// The console and `covault doctor` then point out the entries that have an earlier one.

import type { Broker } from "../wire/entries.ts";
import { GITHUB_RULES } from "./preset-rules/github.ts";
import { GITLAB_RULES } from "./preset-rules/gitlab.ts";
import {
  CLOUDFLARE_RULES,
  GIT_RULES,
  HUGGING_FACE_RULES,
  NPM_RULES,
  SENTRY_RULES,
  VERCEL_RULES,
} from "./preset-rules/hosting.ts";
import { under } from "./preset-rules/lists.ts";
import { RESEND_RULES, SLACK_RULES, TELEGRAM_RULES, TWILIO_RULES } from "./preset-rules/messaging.ts";
import {
  ANTHROPIC_RULES,
  DEEPSEEK_RULES,
  GEMINI_RULES,
  GROQ_RULES,
  OPENAI_RULES,
  OPENROUTER_RULES,
} from "./preset-rules/models.ts";
import { JIRA_RULES, LINEAR_RULES, NOTION_RULES } from "./preset-rules/planning.ts";
import { STRIPE_RULES } from "./preset-rules/stripe.ts";
import type { Method } from "./settings.ts";

export type Tool = "git" | "gh" | "npm" | "aws" | "postgres" | "ssh";

export interface Preset {
  label: string;
  /** What its rules let pass without a tap, for the console and the manual. */
  passes: string;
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

const READ: Method[] = ["GET", "HEAD"];
const READ_AND_POST: Method[] = ["GET", "HEAD", "POST"];
const ALL_BUT_DELETE: Method[] = ["GET", "HEAD", "POST", "PUT", "PATCH"];

const BEARER = { header: "Authorization", prefix: "Bearer " };

/** By the name that an entry stores as `broker.preset`. Its rules list the everyday calls that pass, and all else asks. */
export const BROKER_PRESETS: Record<string, Preset> = {
  github: {
    label: "GitHub",
    passes: "Reading a repository, and working on its issues and pull requests",
    settings: {
      base_url: "https://api.github.com",
      hosts: ["uploads.github.com"],
      ...BEARER,
      methods: [...ALL_BUT_DELETE, "DELETE"],
      paths: under("", "repos repositories search issues users notifications rate_limit graphql"),
      git: {},
      ask: GITHUB_RULES,
      preset_revision: 1,
    },
    variables: { url: ["GITHUB_API_URL"], key: ["GITHUB_TOKEN", "GH_TOKEN"] },
    tools: ["git", "gh"],
  },
  gitlab: {
    label: "GitLab",
    passes: "Reading a project's code and pipelines, and working on its issues and merge requests",
    settings: {
      base_url: "https://gitlab.com/api/v4",
      ...BEARER,
      methods: [...READ_AND_POST, "PUT"],
      git: {},
      ask: GITLAB_RULES,
      preset_revision: 1,
    },
    variables: { url: ["CI_API_V4_URL"], key: ["GITLAB_TOKEN"] },
    tools: ["git"],
  },
  git: {
    label: "Git over HTTPS",
    passes: "Requests that git itself makes",
    settings: { auth: "basic", username: "x-access-token", methods: READ, git: {}, ask: GIT_RULES, preset_revision: 1 },
    tools: ["git"],
  },
  npm: {
    label: "npm",
    passes: "Reading packages, and npm audit",
    settings: {
      base_url: "https://registry.npmjs.org",
      ...BEARER,
      methods: READ_AND_POST,
      archives: true,
      ask: NPM_RULES,
      preset_revision: 1,
    },
    tools: ["npm"],
  },
  openai: {
    label: "OpenAI",
    passes: "Running models, with their files, conversations, stores and batches",
    settings: {
      base_url: "https://api.openai.com/v1",
      ...BEARER,
      methods: READ_AND_POST,
      paths: [
        ...under("", "chat/completions completions responses conversations embeddings models moderations images audio"),
        ...under("", "videos files uploads batches vector_stores containers assistants threads"),
      ],
      ask: OPENAI_RULES,
      preset_revision: 1,
    },
    variables: { url: ["OPENAI_BASE_URL"], key: ["OPENAI_API_KEY"] },
    keys: { sureShape: /^sk-(proj|svcacct)-/, likelyShape: /^sk-(?!or-|ant-|admin-|[\da-f]{32}$)/ },
  },
  anthropic: {
    label: "Anthropic",
    passes: "Messages, batches and files",
    settings: {
      base_url: "https://api.anthropic.com",
      header: "X-API-Key",
      prefix: "",
      methods: READ_AND_POST,
      paths: under("/v1", "messages models files"),
      ask: ANTHROPIC_RULES,
      preset_revision: 1,
    },
    variables: { url: ["ANTHROPIC_BASE_URL"], key: ["ANTHROPIC_API_KEY"] },
    keys: { sureShape: /^sk-ant-api/, likelyShape: /^sk-ant-(?!oat|admin)/ },
  },
  gemini: {
    label: "Gemini",
    passes: "Running models, with their files, interactions, caches, stores and batches",
    settings: {
      base_url: "https://generativelanguage.googleapis.com",
      header: "X-Goog-API-Key",
      prefix: "",
      methods: [...READ_AND_POST, "PATCH"],
      paths: [
        ...under("/v1", "models interactions"),
        ...under("/v1beta", "models interactions batches files cachedContents fileSearchStores"),
        ...under("/upload/v1beta", "files fileSearchStores"),
      ],
      ask: GEMINI_RULES,
      preset_revision: 1,
    },
    variables: { url: ["GOOGLE_GEMINI_BASE_URL"], key: ["GEMINI_API_KEY"] },
    keys: { likelyShape: /^AIza/ },
  },
  openrouter: {
    label: "OpenRouter",
    passes: "Running models",
    settings: {
      base_url: "https://openrouter.ai/api/v1",
      ...BEARER,
      methods: READ_AND_POST,
      paths: under("", "chat/completions completions responses embeddings models"),
      ask: OPENROUTER_RULES,
      preset_revision: 1,
    },
    variables: { url: ["OPENAI_BASE_URL"], key: ["OPENAI_API_KEY"] },
    keys: { sureShape: /^sk-or-/, likelyShape: /^sk-or-/, isGuest: true },
  },
  deepseek: {
    label: "DeepSeek",
    passes: "Running models",
    settings: {
      base_url: "https://api.deepseek.com",
      ...BEARER,
      methods: READ_AND_POST,
      paths: under("", "chat/completions models"),
      ask: DEEPSEEK_RULES,
      preset_revision: 1,
    },
    variables: { url: ["OPENAI_BASE_URL"], key: ["OPENAI_API_KEY"] },
    keys: { likelyShape: /^sk-[\da-f]{32}$/, isGuest: true },
  },
  groq: {
    label: "Groq",
    passes: "Running models, with their files and batches",
    settings: {
      base_url: "https://api.groq.com",
      ...BEARER,
      methods: READ_AND_POST,
      paths: ["/openai/v1"],
      ask: GROQ_RULES,
      preset_revision: 1,
    },
    variables: { url: ["GROQ_BASE_URL"], key: ["GROQ_API_KEY"] },
    keys: { sureShape: /^gsk_/, likelyShape: /^gsk_/ },
  },
  huggingface: {
    label: "Hugging Face",
    passes: "Finding and downloading models and data sets",
    settings: {
      base_url: "https://huggingface.co",
      ...BEARER,
      methods: READ,
      ask: HUGGING_FACE_RULES,
      preset_revision: 1,
    },
    variables: { url: ["HF_ENDPOINT"], key: ["HF_TOKEN"] },
  },
  stripe: {
    label: "Stripe",
    passes: "Reading, editing products, prices and customers' contact details, and making checkout pages",
    settings: {
      base_url: "https://api.stripe.com",
      ...BEARER,
      methods: READ_AND_POST,
      paths: [
        ...under("/v1", "customers products prices payment_intents checkout subscriptions invoices events"),
        ...under("/v1", "charges refunds payouts transfers balance"),
      ],
      ask: STRIPE_RULES,
      preset_revision: 1,
    },
    variables: { url: ["STRIPE_BASE_URL"], key: ["STRIPE_API_KEY", "STRIPE_SECRET_KEY"] },
  },
  resend: {
    label: "Resend",
    passes: "Reading, sending and cancelling emails",
    settings: {
      base_url: "https://api.resend.com",
      ...BEARER,
      methods: READ_AND_POST,
      paths: ["/emails"],
      ask: RESEND_RULES,
      preset_revision: 1,
    },
    variables: { url: ["RESEND_BASE_URL"], key: ["RESEND_API_KEY"] },
    keys: { likelyShape: /^re_/ },
  },
  sentry: {
    label: "Sentry",
    passes: "Reading issues, events and releases",
    settings: {
      base_url: "https://sentry.io",
      ...BEARER,
      methods: READ,
      paths: ["/api/0"],
      ask: SENTRY_RULES,
      preset_revision: 1,
    },
    variables: { url: ["SENTRY_URL"], key: ["SENTRY_AUTH_TOKEN"] },
  },
  cloudflare: {
    label: "Cloudflare",
    passes: "Reading zones, DNS, deployments and stored data",
    settings: {
      base_url: "https://api.cloudflare.com/client/v4",
      ...BEARER,
      methods: READ,
      ask: CLOUDFLARE_RULES,
      preset_revision: 1,
    },
    variables: { url: ["CLOUDFLARE_API_BASE_URL", "CLOUDFLARE_BASE_URL"], key: ["CLOUDFLARE_API_TOKEN"] },
  },
  linear: {
    label: "Linear",
    passes: "Queries that select no secret, creating and editing issues, and commenting",
    settings: {
      base_url: "https://api.linear.app",
      header: "Authorization",
      prefix: "",
      methods: READ_AND_POST,
      paths: ["/graphql"],
      ask: LINEAR_RULES,
      preset_revision: 1,
    },
    variables: { url: ["LINEAR_BASE_URL"], key: ["LINEAR_API_KEY"] },
  },
  slack: {
    label: "Slack",
    passes: "Reading, and sending, editing and reacting to messages",
    settings: {
      base_url: "https://slack.com/api",
      ...BEARER,
      methods: READ_AND_POST,
      ask: SLACK_RULES,
      preset_revision: 1,
    },
    variables: { url: ["SLACK_BASE_URL"], key: ["SLACK_BOT_TOKEN"] },
  },
  notion: {
    label: "Notion",
    passes: "Reading, searching, and writing pages and comments",
    settings: {
      base_url: "https://api.notion.com",
      ...BEARER,
      methods: ALL_BUT_DELETE,
      paths: ["/v1"],
      ask: NOTION_RULES,
      preset_revision: 1,
    },
    variables: { url: ["NOTION_BASE_URL"], key: ["NOTION_TOKEN"] },
  },
  vercel: {
    label: "Vercel",
    passes: "Reading deployments, their logs, and domains",
    settings: { base_url: "https://api.vercel.com", ...BEARER, methods: READ, ask: VERCEL_RULES, preset_revision: 1 },
    variables: { url: ["VERCEL_BASE_URL"], key: ["VERCEL_TOKEN"] },
  },
  jira: {
    label: "Jira",
    passes: "Reading, searching, and opening, moving and commenting on issues",
    settings: {
      auth: "basic",
      username_field: "username",
      methods: READ_AND_POST,
      paths: ["/rest"],
      ask: JIRA_RULES,
      preset_revision: 1,
    },
    variables: { url: ["JIRA_BASE_URL"], key: ["JIRA_API_TOKEN"] },
  },
  twilio: {
    label: "Twilio",
    passes: "Sending messages, making calls, and reading their records",
    settings: {
      base_url: "https://api.twilio.com",
      auth: "basic",
      username_field: "username",
      methods: READ_AND_POST,
      ask: TWILIO_RULES,
      preset_revision: 1,
    },
    variables: { url: ["TWILIO_BASE_URL"], key: ["TWILIO_AUTH_TOKEN"] },
  },
  telegram: {
    label: "Telegram",
    passes: "Getting updates, and sending and editing messages",
    settings: {
      base_url: "https://api.telegram.org/bot{secret}",
      auth: "path",
      methods: READ_AND_POST,
      ask: TELEGRAM_RULES,
      preset_revision: 1,
    },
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
