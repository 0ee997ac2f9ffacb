import { toldApart } from "../../src/client/namesakes.ts";
import type { Agent } from "../../src/protocol/wire/agents.ts";
import { api } from "./session.ts";

/** Every agent, for a list or a picker. Those that share a name have their id added to it, so never save one of these. */
export async function agentsToShow(): Promise<Agent[]> {
  return toldApart("agent", await api().listAgents());
}
