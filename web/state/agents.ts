import { toldApart } from "../../src/client/namesakes.ts";
import type { Agent } from "../../src/protocol/wire/agents.ts";
import type { VaultRequest } from "../../src/protocol/wire/requests.ts";
import { api } from "./session.ts";

/** Every agent, for a list or a picker. Those that share a name have their id added to it, so never save one of these. */
export async function agentsToShow(): Promise<Agent[]> {
  return toldApart("agent", await api().listAgents());
}

/** Returns a function that readies a request for display, with its asker's name as `agentsToShow` gives it. */
export async function askerNamer(): Promise<(request: VaultRequest) => VaultRequest> {
  const names = new Map((await agentsToShow()).map(({ id, name }) => [id, name]));
  return (request) => ({ ...request, agent_name: names.get(request.agent_id) ?? request.agent_name });
}
