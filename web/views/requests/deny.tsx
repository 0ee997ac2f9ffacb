import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { api, refresh } from "../../state/session.ts";
import { callOrLogin } from "../../text/requests.ts";
import { askText } from "../../ui/ask-name.tsx";

export async function denyWithNote(request: VaultRequest): Promise<void> {
  const { id, kind } = request;
  await askText({
    title: kind === "call" ? `Deny the ${callOrLogin(request)}` : "Deny the request",
    label: "Note for the agent",
    hint: "Optional. Say what it should do instead.",
    optional: true,
    submit: "Deny",
    danger: true,
    act: (note) => api().denyRequest(id, note.trim() || undefined),
  });
  refresh();
}
