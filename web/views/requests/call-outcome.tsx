// What became of a request for a brokered call. A grant that can still be used can be taken back here.

import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { lists } from "../../../src/client/lists.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { entryName } from "../../approval/lookups.ts";
import { api, refresh } from "../../state/session.ts";
import { dateAndTime, duration, nowInSeconds, quote } from "../../text/format.ts";
import { revocationSentence } from "../../text/requests.ts";
import { Button } from "../../ui/controls.tsx";
import { type Fact, Facts } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";

const WATCH_MS = 2000;

export function CallOutcome({ request }: { request: VaultRequest }): VNode {
  const { note, method, entry_id = 0, agent_id } = request;
  const entry = useLoad(() => entryName(entry_id), "once").value ?? "…";
  const facts: Fact[] = [["Call", `${method} with ${entry}. Its address and body are no longer kept here.`]];
  if (note) facts.push(["Note for the agent", quote(note)]);
  const activity = `#/activity?agent_id=${agent_id}&entry_id=${entry_id}`;
  return (
    <div class="card stack">
      <Verdict request={request} />
      <Facts facts={facts} />
      <a href={activity}>What the agent has done with this entry</a>
    </div>
  );
}

function Verdict({ request }: { request: VaultRequest }): VNode {
  if (request.revoked) return <p class="notice">{revocationSentence(request)}</p>;
  if (request.status === "denied") return <p class="notice">This request was denied.</p>;
  if (request.status === "expired") return <p class="notice">This request has expired, and the call was not made.</p>;
  return request.allow_rule_seconds ? <RuleGrant request={request} /> : <CallGrant request={request} />;
}

function RuleGrant({ request }: { request: VaultRequest }): VNode {
  const { allow_rule_seconds = 0, expires_at } = request;
  const allowed = `Approved. Its rule was allowed for ${duration(allow_rule_seconds)}`;
  if (nowInSeconds() >= expires_at) return <p class="notice">{allowed}, and now asks again.</p>;
  return <LiveGrant request={request} text={`${allowed}, until ${dateAndTime(expires_at)}.`} />;
}

/** The call that spends a grant is in the audit log, with the request as its target. */
async function isSpent({ id, agent_id, entry_id = 0, created_at }: VaultRequest): Promise<boolean> {
  const query = { action: "entry.call", agent_id, entry_id, since: created_at };
  const calls = await api().all(lists.audit(query));
  return calls.some(({ target }) => target === `request:${id}`);
}

/** A waiting tool repeats its call a moment after the tap, so the page looks again until it has. */
function CallGrant({ request }: { request: VaultRequest }): VNode {
  const [looks, setLooks] = useState(0);
  const spent = useLoad(() => isSpent(request), [looks]);
  const isLive = !spent.value && nowInSeconds() < request.expires_at;
  useEffect(() => {
    const timer = isLive ? setTimeout(() => setLooks(looks + 1), WATCH_MS) : undefined;
    return () => clearTimeout(timer);
  }, [isLive, looks]);

  const waiting = `Approved. The agent may make the call once, until ${dateAndTime(request.expires_at)}.`;
  return (
    <Loaded from={spent}>
      {(wasMade) => {
        if (wasMade) return <p class="notice good">Approved, and the agent has made the call.</p>;
        if (isLive) return <LiveGrant request={request} text={waiting} />;
        return <p class="notice">Approved, but the agent did not make the call in time.</p>;
      }}
    </Loaded>
  );
}

function LiveGrant({ request, text }: { request: VaultRequest; text: string }): VNode {
  return (
    <>
      <p class="notice good">{text}</p>
      <div class="actions">
        <TakeBack request={request} />
      </div>
    </>
  );
}

export function TakeBack({ request }: { request: VaultRequest }): VNode {
  async function takeBack(): Promise<void> {
    await api().denyRequest(request.id);
    toast("The grant is taken back.");
    refresh();
  }
  return (
    <Button tone="danger" onClick={takeBack}>
      Take back
    </Button>
  );
}
