// Shows a new token, and the commands that connect each tool with it. No command contains the token: it is pasted at
// a prompt, so it stays out of shell history and config files.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { AgentWithToken } from "../../../src/protocol/wire/agents.ts";
import { quote } from "../../text/format.ts";
import { Copyable } from "../../ui/copy.tsx";
import { showDialog } from "../../ui/dialog.tsx";
import { useLeaveWarning } from "../../ui/leave-warning.tsx";

type Step = [instruction: string, what: string, text: string];

const PROFILE_NAME_CHARS = 40;

/** Makes a CLI profile's name from the agent's: "Claude Code" becomes "claude-code". */
function profileNameOf({ id, name }: AgentWithToken): string {
  const words = name.toLowerCase().match(/[a-z\d]+/g);
  return words ? words.join("-").slice(0, PROFILE_NAME_CHARS) : `agent-${id}`;
}

function recipes(agent: AgentWithToken): Record<string, Step[]> {
  const profile = profileNameOf(agent);
  const login = `covault login --url ${location.origin} --profile ${profile}`;
  const prompt = "Run this, and paste the token when it asks.";
  const mcp = (tool: string): Step[] => [
    [prompt, "command", `${login} && ${tool} mcp add covault -- covault mcp --profile ${profile}`],
  ];
  const cursor = { mcpServers: { covault: { command: "covault", args: ["mcp", "--profile", profile] } } };
  return {
    CLI: [[prompt, "command", `${login} && covault list`]],
    "Claude Code": mcp("claude"),
    Cursor: [
      [prompt, "command", login],
      ["Then add this to .cursor/mcp.json.", "settings", JSON.stringify(cursor)],
    ],
    Codex: mcp("codex"),
    curl: [
      [
        "Run this, paste the token, and press Enter.",
        "command",
        `read -rs T && printf 'Authorization: Bearer %s' "$T" | curl -H @- ${location.origin}/api/entries`,
      ],
    ],
  };
}

export function Connect({ agent }: { agent: AgentWithToken }): VNode {
  const stepsByTool = recipes(agent);
  const [tool, setTool] = useState("CLI");
  useLeaveWarning(true);
  return (
    <>
      <p>This is the token of {quote(agent.name)}. It is shown once.</p>
      <Copyable what="token" text={agent.token} />
      <div class="tabs">
        {Object.keys(stepsByTool).map((name) => (
          <button key={name} type="button" aria-pressed={name === tool} onClick={() => setTool(name)}>
            {name}
          </button>
        ))}
      </div>
      {stepsByTool[tool]?.map(([instruction, what, text]) => (
        <div key={text} class="labelled">
          <small>{instruction}</small>
          <Copyable what={what} text={text} />
        </div>
      ))}
    </>
  );
}

export function showToken(agent: AgentWithToken): Promise<void> {
  return showDialog("Connect the agent", <Connect agent={agent} />, { shownOnce: true });
}
