import type { VNode } from "preact";
import { apiErrorOf } from "../../../src/client/connection.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { Described } from "../../approval/dialog.tsx";
import { describe } from "../../approval/sentences.ts";
import { sign } from "../../crypto/authenticator.ts";
import { api, refresh } from "../../state/session.ts";
import { relativeTime } from "../../text/format.ts";
import { Form, messageOf, Problem } from "../../ui/controls.tsx";
import { Page } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";
import { AccessApproval } from "./access.tsx";
import { makerOf } from "./list.tsx";

const RAW_CHARS_SHOWN = 20_000;

export function RequestDetail({ id }: { id: number }): VNode {
  const loading = useLoad(() => api().getRequest(id));
  const found = loading.value;
  const deny = (): void =>
    void api()
      .denyRequest(id)
      .then(refresh, (error) => toast(messageOf(error), "bad"));
  return (
    <Page
      title={found ? `${makerOf(found)} asks for ${found.kind === "access" ? "access" : "a change"}` : "Request"}
      tabTitle="Request"
      intro={found && `Agent ${found.agent_id}, ${relativeTime(found.created_at)}.`}
      back={["/requests", "Requests"]}
    >
      <Loaded from={loading}>
        {(request) => {
          if (request.status !== "pending") return <Outcome request={request} />;
          return (
            <div class="card">
              {request.kind === "access" ? (
                <AccessApproval request={request} deny={deny} />
              ) : (
                <ChangeApproval request={request} deny={deny} />
              )}
            </div>
          );
        }}
      </Loaded>
    </Page>
  );
}

function Outcome({ request: { status, failure, lease } }: { request: VaultRequest }): VNode {
  if (failure)
    return (
      <Problem
        error={apiErrorOf(400, {
          ...failure,
          message: `Approved, but the vault refused the change. ${failure.message}`,
        })}
      />
    );
  const until = lease ? ` The lease runs out ${relativeTime(lease.expires_at)}.` : "";
  return (
    <p
      class={status === "approved" ? "notice good" : "notice"}
    >{`This request ${status === "expired" ? "has" : "was"} ${status}.${until}`}</p>
  );
}

/** The sentence and the tap both come from the one method, path and body that are held here. */
function ChangeApproval({ request, deny }: { request: VaultRequest; deny(): void }): VNode {
  const change = { method: request.method ?? "POST", path: request.path ?? "", body: request.body };
  const loading = useLoad(() => describe(change), "once");
  const approve = (): Promise<void> => api().approveParked(request.id, change, sign).then(refresh);
  const showRaw = (event: Event): void => {
    const text = JSON.stringify(request.body, null, 2) ?? "";
    const pre = (event.currentTarget as HTMLElement).querySelector("pre") as HTMLElement;
    pre.textContent = `${change.method} ${change.path}\n${text.slice(0, RAW_CHARS_SHOWN)}${text.length > RAW_CHARS_SHOWN ? "\n…" : ""}`;
  };
  return (
    <Loaded from={loading}>
      {(description) => (
        <Form submit="Approve" danger={description.danger} onSubmit={approve} cancel="Deny" onCancel={deny}>
          <Described {...description} />
          {/\/(export|reveal|recovery|invites)(\?|$)/.test(change.path) && (
            <p class="notice bad">
              This hands secrets, or a way into the vault, to whoever holds the token that asked.
            </p>
          )}
          <details onToggle={showRaw}>
            <summary>The request itself, with any values</summary>
            <pre />
          </details>
          <small>
            Approve only what you started, or were told to expect. Whatever it returns goes to the token that asked.
          </small>
        </Form>
      )}
    </Loaded>
  );
}
