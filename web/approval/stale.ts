// A write that names a version is refused if someone else has changed the thing since. This finds that out before the tap.
import type { Change } from "../../src/client/changes.ts";
import { ApiError } from "../../src/client/errors.ts";
import { matchSignedRoute } from "../../src/protocol/signed-routes.ts";
import { api, refresh } from "../state/session.ts";

/** Whether a change was refused because someone else changed the same entry or agent first. */
export function isStale(error: unknown): boolean {
  return error instanceof ApiError && error.reason === "stale_version";
}

/** Throws as the vault would. If the version cannot be looked up, the vault is left to decide. */
export async function requireCurrent({ method, path, body }: Change<unknown>): Promise<void> {
  const { version } = (body ?? {}) as { version?: number };
  const match = matchSignedRoute(method, path);
  // A reveal's `version` names one from the history.
  if (version === undefined || !match || match.action === "entry.reveal") return;

  const id = Number(match.params.id);
  const isAgent = match.action === "agent.update";
  const current = await (isAgent ? api().getAgent(id) : api().describeEntry(id)).catch(() => undefined);
  if (!current || current.version === version) return;

  refresh();
  const message = `Someone has just changed this ${isAgent ? "agent" : "entry"}. Look at it as it is now, and try again.`;
  throw new ApiError(409, "conflict", message, "stale_version");
}
