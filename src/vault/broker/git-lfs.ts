// Git LFS keeps large files beside a repository. Its client first posts a batch, which names the objects that it wants to
// download or upload. The answer has an address for each, often with a credential. See docs/api in Git LFS's source.

import { LFS_PATH } from "../../protocol/broker/git-service.ts";
import { fromAnyBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Relink } from "./headers.ts";
import { type JsonObject, readJson } from "./json-body.ts";
import { type CallContent, isPlainText } from "./parameters.ts";

/** The keys that Git LFS sends. Another might be read as one of these, or as a method. */
const KEYS_BY_ROUTE = new Map([
  ["objects/batch", ["operation", "transfers", "ref", "objects", "hash_algo"]],
  ["locks/verify", ["ref", "cursor", "limit"]],
  ["verify", ["oid", "size"]],
]);
const LFS_TYPE = /^application\/vnd\.git-lfs\+json(; ?charset=[\w-]+)?$/;
/** A batch has 100 objects, unless the client is told otherwise. Each takes one or two thousand bytes of the answer. */
const MAX_ANSWER_BYTES = 8 * 2 ** 20;

export interface LfsRequest {
  operation: "fetch" | "push";
  repository: string;
  lfs: {
    kind: "batch" | "object" | "check";
    /** The ref that a batch says its objects are for. */
    ref?: string;
  };
}

interface BatchAnswer {
  objects?: { authenticated?: boolean; actions?: Record<string, Action> }[];
}

interface Action {
  href: string;
  header?: Record<string, string>;
}

/** Returns undefined for any request that is not exactly as Git LFS would send it. */
export function lfsRequestOf(path: string, content: CallContent): LfsRequest | undefined {
  const [, repository, route = ""] = LFS_PATH.exec(path) ?? [];
  // An API may take any text for a file's name, and an object's body cannot be checked.
  if (repository === undefined || content.search !== "" || /\/api\/v\d/i.test(repository)) return undefined;

  const keys = KEYS_BY_ROUTE.get(route);
  if (!keys) {
    if (content.method !== "GET" && content.method !== "PUT") return undefined;
    return { operation: content.method === "GET" ? "fetch" : "push", repository, lfs: { kind: "object" } };
  }

  const { method, headers, body } = content;
  if (method !== "POST" || !LFS_TYPE.test(headers.get("Content-Type") ?? "") || !isPlainText(headers)) return undefined;
  const json = readJson(fromAnyBytes(body), keys.length);
  if (!json || Array.isArray(json) || !Object.keys(json).every((name) => keys.includes(name))) return undefined;
  if (route !== "objects/batch") {
    return { operation: route === "verify" ? "push" : "fetch", repository, lfs: { kind: "check" } };
  }

  const { operation, ref } = json as { operation?: unknown; ref?: JsonObject };
  if (operation !== "download" && operation !== "upload") return undefined;
  const lfs = { kind: "batch", ref: typeof ref?.name === "string" ? ref.name : undefined } as const;
  return { operation: operation === "download" ? "fetch" : "push", repository, lfs };
}

/**
 * A server that keeps the objects itself answers with a credential for the whole repository, or repeats ours. So those
 * addresses lose it, and are pointed at the broker. Any other address comes with a credential for one object, and stays.
 */
export async function relinkBatch(scrubbed: Response, relink: Relink): Promise<Response> {
  if (!scrubbed.ok || !scrubbed.body) return scrubbed;
  let text: string;
  try {
    const answer: BatchAnswer = await new Response(scrubbed.body.pipeThrough(sizeLimit())).json();
    for (const object of answer.objects ?? []) {
      for (const action of Object.values(object.actions ?? {})) {
        if (relinkAction(action, relink)) delete object.authenticated;
      }
    }
    text = JSON.stringify(answer);
  } catch {
    const message = "The upstream's answer to Git LFS is too long or cannot be read, so it is withheld.";
    throw new VaultError("upstream_error", message, { reason: "uninspectable" });
  }
  scrubbed.headers.delete("Content-Length");
  return new Response(text, { status: scrubbed.status, headers: scrubbed.headers });
}

/** Returns whether the server keeps this object itself. */
function relinkAction(action: Action, relink: Relink): boolean {
  const [withoutQuery = ""] = action.href.split("?", 1);
  if (!LFS_PATH.test(withoutQuery)) return false;
  const headers = Object.entries(action.header ?? {});
  action.header = Object.fromEntries(headers.filter(([name]) => name.toLowerCase() !== "authorization"));
  // The broker carries no transfer that has a query, or that names the server by an address other than the entry's.
  // Unless its query is a signature, such a transfer fails for want of the credential.
  if (action.href === withoutQuery) action.href = relink(action.href) ?? action.href;
  return true;
}

function sizeLimit(): TransformStream<Uint8Array, Uint8Array> {
  let size = 0;
  return new TransformStream({
    transform(chunk, controller) {
      size += chunk.length;
      if (size > MAX_ANSWER_BYTES) throw new Error("The answer is too long.");
      controller.enqueue(chunk);
    },
  });
}
