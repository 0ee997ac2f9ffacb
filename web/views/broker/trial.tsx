// Lets the owner try a call against a broker's rules. Nothing is sent to the service.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { METHODS } from "../../../src/protocol/broker/settings.ts";
import type { Broker, TrialOutcome } from "../../../src/protocol/wire/entries.ts";
import { api } from "../../state/session.ts";
import { ruleInBrief } from "../../text/ask-rules.ts";
import { callsInWords } from "../../text/broker.ts";
import { Form, Select, TextArea, TextInput, useDraft } from "../../ui/controls.tsx";
import { Section } from "../../ui/layout.tsx";

const TONES = { passes: "good", asks: "warn", refused: "bad" };

export function BrokerTrial({ entryId, broker }: { entryId: number; broker: Broker }): VNode {
  const { draft, bind } = useDraft({ method: "GET", path: "", body: "" });
  const [last, setLast] = useState<{ tried: typeof draft; result: TrialOutcome }>();
  // An answer is shown only beside the call that it is about.
  const result = last?.tried === draft ? last.result : undefined;
  const isGraphql = broker.ask?.some(({ graphql }) => graphql);
  const readsBody = isGraphql || broker.ask?.some(({ except_parameters }) => except_parameters);
  const takesBody = readsBody && !["GET", "HEAD"].includes(draft.method);

  async function tryIt(): Promise<void> {
    const path = draft.path.trim().replace(/^\/?/, "/");
    const body = takesBody ? asSent(draft.body) : undefined;
    setLast({ tried: draft, result: await api().tryCall(entryId, { method: draft.method, path, body }) });
  }

  return (
    <Section title="Try a call" intro="See what the rules would do with a call. Nothing is sent to the service.">
      <Form submit="Try" onSubmit={tryIt}>
        <div class="pair">
          <Select<string> label="Method" options={METHODS.map((method) => [method, method])} {...bind("method")} />
          <TextInput label="Path" placeholder="/" hint="What follows the base URL." mono {...bind("path")} />
        </div>
        {takesBody && !isGraphql && <TextArea label="Body" hint="JSON, or a form such as a=1&b=2." {...bind("body")} />}
        {takesBody && isGraphql && (
          <TextArea label="GraphQL body" hint="A query or mutation, or the JSON around one." {...bind("body")} />
        )}
      </Form>
      <div role="status">{result && <p class={`notice ${TONES[result.outcome]}`}>{inWords(result, broker)}</p>}</div>
    </Section>
  );
}

/** Wraps a bare GraphQL document as a client would. */
function asSent(body: string): string | undefined {
  if (body.trim() === "") return undefined;
  if (!body.includes("{")) return body;
  try {
    JSON.parse(body);
    return body;
  } catch {
    return JSON.stringify({ query: body });
  }
}

function inWords({ outcome, rules = [], reason, message }: TrialOutcome, broker: Broker): string {
  if (outcome === "passes") return "Passes. The method and path are allowed, and no ask rule matches.";
  if (outcome === "asks") {
    const matched = broker.ask?.flatMap((rule, i) => (rules.includes(i) ? `rule ${i + 1}: ${ruleInBrief(rule)}` : []));
    return `Asks, by ${matched?.join("; and by ")}.`;
  }
  if (reason === "method_not_allowed") return `Refused, for its method. Allowed: ${callsInWords(broker)}`;
  if (reason === "path_not_allowed") return `Refused, for its path. Allowed: ${callsInWords(broker)}`;
  return `Refused. ${message}`;
}
