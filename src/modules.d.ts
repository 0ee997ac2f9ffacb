declare module "*.sql" {
  const text: string;
  export default text;
}

/** The built console, keyed by URL path. `scripts/bundle.ts` provides this module. */
declare module "covault:console" {
  const files: Record<string, { type: string; body: string }>;
  export default files;
}

/** The hosted layer's account page, built in the same way. */
declare module "covault:account" {
  const files: Record<string, { type: string; body: string }>;
  export default files;
}

/** The one class of Cloudflare's runtime that the standalone Worker extends. */
declare module "cloudflare:workers" {
  export class DurableObject<Context, Env> {
    constructor(ctx: Context, env: Env);
    protected readonly ctx: Context;
    protected readonly env: Env;
  }
}
