// What became of a request for a brokered call or a login. A grant that can still be used can be taken back here.

import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { entryName } from "../../approval/lookups.ts";
import { api, refresh } from "../../state/session.ts";
import { dateAndTime, duration, nowInSeconds, quote } from "../../text/format.ts";
import { callOrLogin, isForLogin, revocationSentence, SESSION_GOES_ON } from "../../text/requests.ts";
import { Button } from "../../ui/controls.tsx";
import { type Fact, Facts } from "../../ui/layout.tsx";
import { useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";

const WATCH_MS = 2000;

interface OutcomeProps {
  request: VaultRequest;
  lookAgain(): void;
}

export function CallOutcome({ request, lookAgain }: OutcomeProps): VNode {
  const { note, method, entry_id = 0, agent_id } = request;
  const entry = useLoad(() => entryName(entry_id), "once").value ?? "…";
  const facts: Fact[] = isForLogin(request)
    ? [["Login", `With ${entry}. Its server and user are no longer kept here.`]]
    : [["Call", `${method} with ${entry}. Its address and body are no longer kept here.`]];
  if (note) facts.push(["Note for the agent", quote(note)]);
  const wasGranted = request.status === "approved";
  const activity = `#/activity?agent_id=${agent_id}&entry_id=${entry_id}`;
  return (
    <div class="card stack">
      <Verdict request={request} lookAgain={lookAgain} />
      {isForLogin(request) && wasGranted && <p class="muted">{SESSION_GOES_ON}</p>}
      <Facts facts={facts} />
      <a href={activity}>What the agent has done with this entry</a>
    </div>
  );
}

function Verdict({ request, lookAgain }: OutcomeProps): VNode {
  if (request.revoked) return <p class="notice">{revocationSentence(request)}</p>;
  if (request.status === "denied") return <p class="notice">This request was denied.</p>;
  if (request.status === "expired")
    return <p class="notice">This request has expired, and the {callOrLogin(request)} was not made.</p>;
  return request.allow_rule_seconds ? (
    <RuleGrant request={request} />
  ) : (
    <CallGrant request={request} lookAgain={lookAgain} />
  );
}

function RuleGrant({ request }: { request: VaultRequest }): VNode {
  const { allow_rule_seconds = 0, expires_at } = request;
  const [what, asks] = isForLogin(request) ? ["Such logins were", "ask"] : ["Its rule was", "asks"];
  const allowed = `Approved. ${what} allowed for ${duration(allow_rule_seconds)}`;
  if (nowInSeconds() >= expires_at) return <p class="notice">{`${allowed}, and now ${asks} again.`}</p>;
  return <LiveGrant request={request} text={`${allowed}, until ${dateAndTime(expires_at)}.`} />;
}

/** A waiting tool repeats its call a moment after the tap, so the page looks again until the service has answered. */
function CallGrant({ request, lookAgain }: OutcomeProps): VNode {
  const { spent, call_status, expires_at } = request;
  const isInTime = nowInSeconds() < expires_at;
  // The vault never learns how a login went, so a spent grant is the end of it.
  const hasLoggedIn = spent && isForLogin(request);
  const act = isForLogin(request) ? "log in" : "make the call";
  useEffect(() => {
    const timer = isInTime && !call_status && !hasLoggedIn ? setTimeout(lookAgain, WATCH_MS) : undefined;
    return () => clearTimeout(timer);
  }, [request]);

  if (hasLoggedIn) return <p class="notice good">Approved, and the agent has used it for one login.</p>;
  if (call_status) {
    const tone = call_status < 400 ? "notice good" : "notice warn";
    return <p class={tone}>Approved, and the agent has made the call. The service answered {call_status}.</p>;
  }
  if (spent) {
    return (
      <p class="notice warn">
        Approved, and the agent has tried the call. No answer from the service is on record, so it may not have arrived.
      </p>
    );
  }
  if (!isInTime) return <p class="notice">Approved, but the agent did not {act} in time.</p>;
  return (
    <LiveGrant request={request} text={`Approved. The agent may ${act} once, until ${dateAndTime(expires_at)}.`} />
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
    toast(isForLogin(request) ? "The grant is taken back. Open sessions go on." : "The grant is taken back.");
    refresh();
  }
  return (
    <Button tone="danger" onClick={takeBack}>
      Take back
    </Button>
  );
}
