import type { RequestContext } from "./app.ts";

export interface WorkerContext {
  waitUntil(work: Promise<unknown>): void;
}

/** Cloudflare sets this header itself, over any that the caller sent. */
export function workerRequestContext(request: Request, context: WorkerContext): Omit<RequestContext, "instance"> {
  return { ip: request.headers.get("CF-Connecting-IP"), defer: (work) => context.waitUntil(work) };
}
