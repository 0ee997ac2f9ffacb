import type { Broker } from "./wire/entries.ts";

/** Each has the `base_url` that the service's own SDK defaults to, and the methods and paths of ordinary use. */
export const BROKER_PRESETS: Record<string, Required<Omit<Broker, "field">>> = {
  OpenAI: {
    base_url: "https://api.openai.com/v1",
    header: "Authorization",
    prefix: "Bearer ",
    methods: ["GET", "HEAD", "POST"],
    paths: [
      "/chat/completions",
      "/responses",
      "/embeddings",
      "/models",
      "/moderations",
      "/images",
      "/audio",
      "/files",
      "/batches",
    ],
  },
  Anthropic: {
    base_url: "https://api.anthropic.com",
    header: "X-API-Key",
    prefix: "",
    methods: ["GET", "HEAD", "POST"],
    paths: ["/v1/messages", "/v1/models", "/v1/files"],
  },
  GitHub: {
    base_url: "https://api.github.com",
    header: "Authorization",
    prefix: "Bearer ",
    methods: ["GET", "HEAD", "POST", "PUT", "PATCH"],
    paths: ["/repos", "/repositories", "/search", "/issues", "/users", "/notifications", "/rate_limit"],
  },
  Stripe: {
    base_url: "https://api.stripe.com",
    header: "Authorization",
    prefix: "Bearer ",
    methods: ["GET", "HEAD", "POST"],
    paths: [
      "customers",
      "products",
      "prices",
      "payment_intents",
      "checkout",
      "subscriptions",
      "invoices",
      "events",
    ].map((name) => `/v1/${name}`),
  },
};
