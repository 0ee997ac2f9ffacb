// Shows a brokered call or a login that waits for a tap. Whatever the agent wrote goes in a box of its own, with its hidden
// characters spelled out, so that it cannot pose as the console's words.
import type { VNode } from "preact";
import { presetNamed } from "../../../src/protocol/broker/presets.ts";
import type { HeldCall, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { api } from "../../state/session.ts";
import { ruleInBrief } from "../../text/ask-rules.ts";
import { count, quote, showHiddenChars } from "../../text/format.ts";
import { addressOf, callSentence } from "../../text/requests.ts";
import { type Fact, Facts } from "../../ui/layout.tsx";
import { useLoad } from "../../ui/load.tsx";

const COMMIT_CHARS_SHOWN = 12;
const NO_COMMIT = /^0+$/;

export function HeldCallDetail({ request, call }: { request: VaultRequest; call: HeldCall }): VNode {
  const { entry_id = 0, method = "" } = request;
  const entry = useLoad(() => api().describeEntry(entry_id), "once").value;
  const entryLink = <a href={`#/entries/${entry_id}`}>{entry ? quote(entry.name) : `Entry ${entry_id}`}</a>;
  return (
    <>
      <p class="sentence">{callSentence(request, call, presetNamed(entry?.broker?.preset)?.label)}</p>
      {call.body_cut && <p class="notice warn">The body is cut: only its start is shown. A tap approves all of it.</p>}
      {!call.login && <Facts facts={call.updates ? pushFacts(call) : callFacts(method, call)} />}
      {call.body_bytes > 0 && <Body call={call} />}
      <HeaderLines call={call} />
      <Facts facts={[[call.login ? "With the entry" : "With the key in", entryLink], ...reasonsOf(call)]} />
    </>
  );
}

function agentText(text: string): VNode {
  return <code class="agent-text">{showHiddenChars(text)}</code>;
}

function pushFacts(call: HeldCall): Fact[] {
  const repository = addressOf(call).path.replace(/\/git-receive-pack$/, "");
  const updates = (call.updates ?? []).map((update): Fact => {
    const from = NO_COMMIT.test(update.old) ? "A new ref, at" : `From ${shortId(update.old)} to`;
    const described = (
      <>
        {agentText(update.ref)}
        <div title={`${update.old} ${update.new}`}>{`${from} ${shortId(update.new)}`}</div>
      </>
    );
    return ["Ref", described];
  });
  const options = (call.push_options ?? []).map((option): Fact => ["Push option", agentText(option)]);
  return [["Repository", agentText(repository)], ...updates, ...options];
}

/** A header can change what a call does, as Stripe-Account changes whose money it moves. */
function HeaderLines({ call: { headers, content_type } }: { call: HeldCall }): VNode | null {
  const all = { ...(content_type && { "Content-Type": content_type }), ...headers };
  const lines = Object.entries(all).map(([name, value]) => showHiddenChars(`${name}: ${value}`));
  if (lines.length === 0) return null;
  return (
    <figure class="labelled">
      <figcaption>The headers, as the agent wrote them</figcaption>
      <pre class="agent-text">{lines.join("\n")}</pre>
    </figure>
  );
}

function reasonsOf({ login, updates, rules }: HeldCall): Fact[] {
  if (login)
    return [["Why it asks", "Each login with this entry waits for a tap. The vault does not see the session."]];
  const gitRule =
    "The git rule asks for a push with a ref or an option that is not listed. The vault cannot tell if a push is forced.";
  if (updates && rules.length === 0) return [["Why it asks", gitRule]];
  return rules.map((rule) => ["Why it asks", `A rule wants a tap for ${ruleInBrief(rule)}.`]);
}

function shortId(commit: string): string {
  return showHiddenChars(commit.slice(0, COMMIT_CHARS_SHOWN));
}

function callFacts(method: string, call: HeldCall): Fact[] {
  const { mutations, rules, other_methods } = call;
  const facts: Fact[] = [["Call", agentText(`${method} ${addressOf(call).path}`)]];
  if (mutations?.length) facts.push(["Mutations", agentText(mutations.join(", "))]);
  if (!mutations && rules.some(({ graphql }) => graphql)) {
    facts.push(["Mutations", "Unknown. The vault could not read this as GraphQL, so it may run any."]);
  }
  if (other_methods) {
    const others = other_methods.join(" or ");
    facts.push(["Method", `It may have a _method parameter, so the service may take this ${method} for ${others}.`]);
  }
  return facts;
}

function Body({ call: { body, body_bytes } }: { call: HeldCall }): VNode {
  const lines = body.split(/\r?\n/).map((line) => line.split("\t").map(showHiddenChars).join("\t"));
  const figure = (
    <figure class="labelled">
      <figcaption>The body, as the agent wrote it: {count(body_bytes, "byte")}</figcaption>
      <pre class="agent-text">{lines.join("\n")}</pre>
    </figure>
  );
  if (!body.includes("\0")) return figure;

  // An agent can put a zero byte into any body, so one that seems binary can still be read.
  return (
    <>
      <p class="notice warn">
        The body has {count(body_bytes, "byte")}, and is not all text. A tap approves all of it.
      </p>
      <details>
        <summary>Show it as text</summary>
        {figure}
      </details>
    </>
  );
}
