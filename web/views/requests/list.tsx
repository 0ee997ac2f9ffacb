import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { lists } from "../../../src/client/lists.ts";
import { matchSignedRoute } from "../../../src/protocol/signed-routes.ts";
import type { Lease, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { tap } from "../../approval/dialog.tsx";
import { agentName, entryName, entryNames } from "../../approval/lookups.ts";
import { useCell } from "../../state/cell.ts";
import { notificationPermission } from "../../state/notifications.ts";
import { loadPending, pendingRequests } from "../../state/pending.ts";
import { api } from "../../state/session.ts";
import { actionInWords } from "../../text/activity.ts";
import {
  countEntries,
  dateAndTime,
  duration,
  nowInSeconds,
  quote,
  relativeTime,
  showHiddenChars,
} from "../../text/format.ts";
import { addressOf, isForLogin, loginInWords, requesterOf } from "../../text/requests.ts";
import { Button } from "../../ui/controls.tsx";
import { Empty, Page, Row, Section, When } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { TakeBack } from "./call-outcome.tsx";

/** The list of requests leaves out the call itself, so a call's request is fetched. */
async function summaryOf(request: VaultRequest): Promise<string> {
  const { kind, id, method, entry_id = 0 } = request;
  if (kind === "change") {
    const action = matchSignedRoute(method ?? "", request.path ?? "")?.action;
    return action ? `Wants to ${actionInWords(action)}` : "A change";
  }
  if (kind === "access") {
    const entries = countEntries(request.entries?.length ?? 0);
    return `Access to ${entries} for ${duration(request.ttl_seconds ?? 0)}`;
  }

  const [{ call }, entry] = await Promise.all([api().getRequest(id), entryName(entry_id)]);
  if (isForLogin(request)) return `A login with ${entry}${call?.login ? ` ${loginInWords(call.login)}` : ""}`;
  if (!call) return `A call with ${entry}: ${method}`;
  if (call.updates) return `A push with ${entry}: ${call.updates.map(({ ref }) => ref).join(", ")}`;
  const { host, path } = addressOf(call);
  return `A call with ${entry}: ${call.mutations?.join(", ") || method} ${host}${path}`;
}

export function RequestRow({ request }: { request: VaultRequest }): VNode {
  const summary = useLoad(() => summaryOf(request), "once").value ?? "…";
  return (
    <Row title={requesterOf(request)} to={`/requests/${request.id}`} detail={showHiddenChars(summary)}>
      <small>
        <When time={request.created_at} />
      </small>
    </Row>
  );
}

export function Requests(): VNode {
  const pending = useCell(pendingRequests);
  // A lease can end elsewhere, so they are looked at again whenever the pending requests are.
  const leases = useLoad(() => api().listLeases(), [pending]);
  // The rest of the console learns of a request only at the next poll, but this page should be current when it opens.
  const loading = useLoad(async () => {
    await loadPending();
    return true;
  });
  return (
    <Page
      title="Requests"
      intro="What agents have asked for, and changes that the CLI has parked for your tap."
      actions={<NotificationButton />}
    >
      <Loaded from={loading}>
        {() =>
          pending.length === 0 ? (
            <Empty title="Nothing is waiting.">An agent asks with “covault request”, or with its MCP tool.</Empty>
          ) : (
            <ul class="rows">
              {pending.map((request) => (
                <RequestRow key={request.id} request={request} />
              ))}
            </ul>
          )
        }
      </Loaded>
      <AllowedRules />
      <Section title="Leases" intro="Access that ends by itself.">
        <Loaded from={leases}>
          {(all) =>
            all.length === 0 ? (
              <Empty title="No live leases." />
            ) : (
              <ul class="rows">
                {all.map((lease) => (
                  <LeaseRow key={lease.id} lease={lease} />
                ))}
              </ul>
            )
          }
        </Loaded>
      </Section>
    </Page>
  );
}

/** The browser is asked for its permission only when this is pressed. */
function NotificationButton(): VNode | null {
  const [permission, setPermission] = useState(notificationPermission);
  if (permission === "granted") return <small>Notifications are allowed.</small>;
  if (permission === "denied") return <small>This browser blocks notifications.</small>;
  if (!permission) return null;
  return <Button onClick={async () => setPermission(await Notification.requestPermission())}>Notify me</Button>;
}

function AllowedRules(): VNode {
  const approved = useLoad(() => api().all(lists.requests({ status: "approved" })), [useCell(pendingRequests)]);
  return (
    <Loaded from={approved}>
      {(requests) => {
        const live = requests.filter(
          (one) => one.allow_rule_seconds && !one.revoked && nowInSeconds() < one.expires_at,
        );
        if (live.length === 0) return null;
        return (
          <Section title="Allowed rules" intro="Calls and logins that do not ask for now.">
            <ul class="rows">
              {live.map((request) => (
                <AllowedRuleRow key={request.id} request={request} />
              ))}
            </ul>
          </Section>
        );
      }}
    </Loaded>
  );
}

function AllowedRuleRow({ request }: { request: VaultRequest }): VNode {
  const entry = useLoad(() => entryName(request.entry_id ?? 0), "once").value ?? "…";
  const title = `${quote(requesterOf(request))} is allowed ${isForLogin(request) ? "logins with" : "a rule of"} ${entry}`;
  return (
    <Row title={title} to={`/requests/${request.id}`} detail={`Until ${dateAndTime(request.expires_at)}`}>
      <TakeBack request={request} />
    </Row>
  );
}

function LeaseRow({ lease }: { lease: Lease }): VNode {
  async function loadTitle(): Promise<string> {
    const agent = await agentName(lease.agent_id);
    const entries = await entryNames(lease.entry_ids);
    return `${agent} has ${entries}`;
  }
  const title = useLoad(loadTitle, "once").value;
  return (
    <Row title={title ?? "…"} detail={`Ends ${relativeTime(lease.expires_at)}`}>
      <Button tone="danger" onClick={() => tap(changes.revokeLease(lease.id))}>
        Revoke
      </Button>
    </Row>
  );
}
