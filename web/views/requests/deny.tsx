import { LIFETIMES } from "../../../src/protocol/limits.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { api, refresh } from "../../state/session.ts";
import { duration } from "../../text/format.ts";
import { callOrLogin } from "../../text/requests.ts";
import { askText } from "../../ui/ask-name.tsx";

export async function denyWithNote(request: VaultRequest): Promise<void> {
  const { id, kind } = request;
  const what = callOrLogin(request);
  const holds = `For ${duration(LIFETIMES.callAnswer)}, the same ${what} by this agent is refused, and you are not asked again.`;
  await askText({
    title: kind === "call" ? `Deny the ${what}` : "Deny the request",
    intro: kind === "call" && holds,
    label: "Note for the agent",
    hint: "Optional. Say what it should do instead.",
    optional: true,
    submit: "Deny",
    danger: true,
    act: (note) => api().denyRequest(id, note.trim() || undefined),
  });
  refresh();
}
