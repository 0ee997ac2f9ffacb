// The page of one request, which asks for access to entries, or for approval of a parked change or a brokered call.

import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Change } from "../../../src/client/changes.ts";
import { apiErrorOf } from "../../../src/client/errors.ts";
import type { Lease, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { Described } from "../../approval/dialog.tsx";
import { describe } from "../../approval/sentences.ts";
import { sign } from "../../crypto/authenticator.ts";
import { askerNamer } from "../../state/agents.ts";
import { useCell } from "../../state/cell.ts";
import { pendingRequests } from "../../state/pending.ts";
import { api, refresh } from "../../state/session.ts";
import { nowInSeconds, quote, relativeTime, replaceControlChars } from "../../text/format.ts";
import { headlineOf, revocationSentence } from "../../text/requests.ts";
import { hasRoomFor } from "../../tier/room.ts";
import { Button, Form, messageOf, Problem } from "../../ui/controls.tsx";
import { Facts, Page } from "../../ui/layout.tsx";
import { Loaded, type Loading, useLoad } from "../../ui/load.tsx";
import { outcomeOf } from "../../ui/outcome.tsx";
import { toast } from "../../ui/toast.tsx";
import { AccessApproval } from "./access.tsx";
import { CallApproval } from "./call.tsx";
import { CallOutcome } from "./call-outcome.tsx";
import { denyWithNote } from "./deny.tsx";

const RAW_CHARS_SHOWN = 20_000;

/** Matches the changes that give secrets, or a way into the vault, to the token that asked. */
const HANDS_OVER_SECRETS = /\/(export|reveal|recovery|invites)(\?|$)/;

/** A pending request is fetched again only once it has left the list, since a parked body may be large. */
function mayHaveEnded(request: VaultRequest, pending: readonly VaultRequest[]): boolean {
  const { id, kind, status, revoked, lease, expires_at } = request;
  if (status === "pending") return !pending.some((one) => one.id === id);
  return status === "approved" && kind !== "change" && !revoked && nowInSeconds() < (lease?.expires_at ?? expires_at);
}

/** A request can be answered or revoked elsewhere, so it is looked at again whenever the pending ones are polled. */
function useRequest(id: number): Loading<VaultRequest> & { lookAgain(): void } {
  const pending = useCell(pendingRequests);
  const [looks, setLooks] = useState(0);
  const loading = useLoad(async () => {
    const [request, withAskerNamed] = await Promise.all([api().getRequest(id), askerNamer()]);
    return withAskerNamed(request);
  }, [looks]);
  const lookAgain = (): void => setLooks((count) => count + 1);
  useEffect(() => {
    if (loading.error || (loading.value && mayHaveEnded(loading.value, pending))) lookAgain();
  }, [pending]);
  return { ...loading, lookAgain };
}

export function RequestDetail({ id }: { id: number }): VNode {
  const loading = useRequest(id);
  const found = loading.value;
  async function deny(): Promise<void> {
    try {
      await api().denyRequest(id);
      refresh();
    } catch (error) {
      toast(messageOf(error), "bad");
    }
  }
  return (
    <Page
      title={found ? headlineOf(found) : "Request"}
      tabTitle="Request"
      intro={found && `Agent ${found.agent_id}, ${relativeTime(found.created_at)}.`}
      back={["/requests", "Requests"]}
    >
      <Loaded from={loading}>
        {(request) => {
          if (request.kind === "call") {
            return request.status === "pending" ? (
              <CallApproval request={request} />
            ) : (
              <CallOutcome request={request} lookAgain={loading.lookAgain} />
            );
          }
          if (request.status !== "pending") return <Outcome request={request} />;
          if (request.body_withheld) return <WithheldChange request={request} deny={deny} />;
          return (
            <div class="card">
              {request.kind === "access" ? (
                <AccessApproval request={request} deny={() => denyWithNote(request)} />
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

function Outcome({ request }: { request: VaultRequest }): VNode {
  const { status, failure, revoked, lease, note } = request;
  if (failure) {
    const message = `Approved, but the vault refused the change. ${failure.message}`;
    return <Problem error={apiErrorOf(400, { ...failure, message })} />;
  }
  if (revoked) return <p class="notice">{revocationSentence(request)}</p>;
  const outcome = status === "expired" ? "This request has expired." : `This request was ${status}.`;
  const until = lease ? ` ${leaseSentence(lease)}` : "";
  const noted = note ? ` The note was ${quote(note)}` : "";
  return <p class={status === "approved" ? "notice good" : "notice"}>{outcome + until + noted}</p>;
}

function leaseSentence({ expires_at }: Lease): string {
  return nowInSeconds() < expires_at ? `The lease runs out ${relativeTime(expires_at)}.` : "The lease has ended.";
}

/** A tap is bound to the body of a change, so one whose body this session may not see can only be denied. */
function WithheldChange({ request, deny }: { request: VaultRequest; deny(): void }): VNode {
  return (
    <div class="card stack">
      <p class="notice warn">
        You cannot approve this change, because you may not see the values in it. Either they are for an entry that you
        do not reach, or your hourly cap does not allow it. Leave it for an admin who can see them, or deny it.
      </p>
      <Facts facts={[["Request", replaceControlChars(`${request.method} ${request.path}`)]]} />
      <div class="actions">
        <Button onClick={deny}>Deny</Button>
      </div>
    </div>
  );
}

/** The sentence and the tap are both made from `change`, so what the user reads is what their key signs. */
function ChangeApproval({ request, deny }: { request: VaultRequest; deny(): void }): VNode {
  const change = { method: request.method, path: request.path, body: request.body } as Change<unknown>;
  const loading = useLoad(() => describe(change), "once");

  async function approve(): Promise<void> {
    if (!(await hasRoomFor(change))) return;
    // The page may have been open for a while, and what a change removes depends on what is there now.
    if (JSON.stringify(await describe(change)) !== JSON.stringify(loading.value)) {
      toast("The vault has changed since this page was opened. Read what the request would do now.", "bad");
      loading.retry();
      return;
    }
    await outcomeOf(api().approveParked(request.id, change, sign)).finally(refresh);
  }

  // The body may hold secrets, so it enters the page only when the user asks to see it.
  function showRaw(event: Event): void {
    const json = JSON.stringify(request.body, null, 2) ?? "";
    const shown = json.length > RAW_CHARS_SHOWN ? `${json.slice(0, RAW_CHARS_SHOWN)}\n…` : json;
    const pre = (event.currentTarget as HTMLElement).querySelector("pre") as HTMLElement;
    pre.textContent = `${change.method} ${change.path}\n${shown}`;
  }

  return (
    <Loaded from={loading}>
      {(description) => (
        <Form submit="Approve" danger={description.danger} onSubmit={approve} cancel="Deny" onCancel={deny}>
          <Described {...description} />
          {HANDS_OVER_SECRETS.test(change.path) && (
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
