// Checks a hosted tier's caps before the user is asked for a tap. The vault enforces them in any case, so if a lookup
// here fails, the change goes ahead and the vault decides.
import type { Change } from "../../src/client/changes.ts";
import type { AgentUpdate } from "../../src/protocol/wire/agents.ts";
import { api } from "../state/session.ts";
import { isPast } from "../text/format.ts";
import { showNoRoom } from "./no-room.tsx";
import { isFull, type Resource } from "./words.ts";

/** Returns whether one more of each fits. If not, it first tells the user why. */
export async function hasRoom(...resources: Resource[]): Promise<boolean> {
  if (resources.length === 0) return true;
  const report = await api()
    .usage()
    .catch(() => undefined);
  if (!report?.caps) return true;

  const { usage, caps, tier, upgrade_url } = report;
  const what = resources.find((resource) => isFull(usage[resource], caps[resource]));
  if (!what) return true;
  await showNoRoom({ what, used: usage[what], cap: caps[what], tier, upgradeUrl: upgrade_url });
  return false;
}

/** Like `hasRoom`, for whatever a change would add. */
export async function hasRoomFor(change: Change<unknown>): Promise<boolean> {
  const resources = await addedBy(change).catch(() => []);
  return hasRoom(...resources);
}

async function addedBy({ method, path, body }: Change<unknown>): Promise<Resource[]> {
  const request = `${method} ${path}`;
  if (request === "POST /api/agents") return ["agents"];
  if (request === "POST /api/webauthn/invites") return ["keys"];

  const pairingCode = /^POST \/api\/pairings\/([\w-]+)\/approve$/.exec(request)?.[1];
  if (pairingCode) {
    const pairing = await api().getPairing(pairingCode);
    return pairing.agent_id === null ? ["agents"] : [];
  }

  const agentId = /^PUT \/api\/agents\/(\d+)$/.exec(request)?.[1];
  return agentId ? revivedBy(Number(agentId), body as AgentUpdate) : [];
}

/** An expired agent and its keys do not count, so a later expiry adds them again. */
async function revivedBy(id: number, { expires_at }: AgentUpdate): Promise<Resource[]> {
  if (expires_at === undefined || isPast(expires_at)) return [];
  const agent = await api().getAgent(id);
  if (!isPast(agent.expires_at)) return [];

  const keys = await api().listKeys();
  return keys.some((key) => key.agent_id === id) ? ["agents", "keys"] : ["agents"];
}
