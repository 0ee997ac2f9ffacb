import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { USUAL_NOTICE_EVENTS } from "../../../src/protocol/events.ts";
import { NTFY_WARNING } from "../../../src/protocol/ntfy-warning.ts";
import type { Delivery, Webhook, WebhookWithSecret } from "../../../src/protocol/wire/webhooks.ts";
import { tap } from "../../approval/dialog.tsx";
import { api, refresh } from "../../state/session.ts";
import { count, dateAndTime, relativeTime } from "../../text/format.ts";
import { Button, Check, Select, TextInput, toggled } from "../../ui/controls.tsx";
import { type Close, FormDialog, openDialog } from "../../ui/dialog.tsx";
import { useDialogDraft } from "../../ui/dialog-draft.ts";
import { Badge, Empty, Page, Row } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { showOnce } from "../../ui/show-once.tsx";
import { toast } from "../../ui/toast.tsx";
import { lastDeliveryInWords, type NamedWebhook, webhooksToShow } from "./webhook-health.ts";

const EVENT_CHOICES = {
  "*": "Everything",
  "canary.trip": "Canaries",
  "agent.lock": "Locks",
  "request.create": "New requests",
  "request.*": "Requests and answers",
  "agent.register": "Registrations",
  "recovery.use": "Use of the recovery code",
  "recovery.*": "Recovery",
  "key.*": "Hardware keys",
  "entry.*": "Entry changes",
  "agent.*": "Agent changes",
};

const FORMATS = {
  json: { label: "Signed JSON", hint: "For a program of your own. An event holds ids, and no names." },
  ntfy: {
    label: "ntfy",
    hint: `Your topic's URL. Whoever knows it can read the notices, so make it hard to guess. ${NTFY_WARNING}`,
  },
  slack: { label: "Slack", hint: "The URL of an incoming webhook." },
};
type Format = keyof typeof FORMATS;

const FORMAT_OPTIONS = Object.entries(FORMATS).map(([format, { label }]) => [format as Format, label] as const);

async function create(): Promise<void> {
  const webhook = await openDialog<WebhookWithSecret>((close) => <NewWebhook close={close} />);
  const note = "It is shown once. Your receiver checks each message with it, by any Standard Webhooks library.";
  if (webhook && !webhook.format)
    await showOnce({ title: "The signing secret", what: "signing secret", text: webhook.secret, note });
}

export function Webhooks(): VNode {
  const loading = useLoad(webhooksToShow);
  const actions = (
    <Button tone="primary" icon="plus" onClick={create}>
      New webhook
    </Button>
  );
  return (
    <Page
      title="Webhooks"
      intro="Hear of changes, requests and alarms as they happen. No message holds a value."
      actions={actions}
    >
      <Loaded from={loading}>
        {(webhooks) =>
          webhooks.length === 0 ? (
            <Empty title="No webhooks yet." />
          ) : (
            webhooks.map((one) => <WebhookRows key={one.id} webhook={one} />)
          )
        }
      </Loaded>
    </Page>
  );
}

const DELIVERIES_SHOWN = 20;

function WebhookRows({ webhook }: { webhook: NamedWebhook }): VNode {
  const { id, name, format, events, created_at, last_delivery } = webhook;
  const undelivered = useLoad(async () => {
    const failed = await api().listDeliveries(id, "failed");
    const pending = await api().listDeliveries(id, "pending");
    return [...failed, ...pending];
  }).value;
  // A delivery that has not been tried yet is no sign of trouble.
  const failing = undelivered?.filter(({ attempts }) => attempts > 0) ?? [];
  const badge = undelivered && <HealthBadge last={last_delivery} failures={failing.length} />;
  const eventList = events.includes("*") ? "Every event" : events.join(", ");

  async function sendTest(): Promise<void> {
    const { delivered, result } = await api().testWebhook(id);
    refresh();
    if (delivered) toast("The test was delivered.");
    else toast(`The test was not delivered (${result}). Check the URL.`, "bad");
  }
  const detail = (
    <>
      <div>{`${FORMATS[format ?? "json"].label} · ${eventList} · added ${dateAndTime(created_at)}`}</div>
      <div>{lastDeliveryInWords(last_delivery)}.</div>
    </>
  );
  return (
    <ul class="rows">
      <Row title={name} badges={badge} detail={detail}>
        <Button onClick={sendTest}>Send a test</Button>
        <Button tone="danger" onClick={() => tap(changes.deleteWebhook(id))}>
          Delete
        </Button>
      </Row>
      {failing.slice(0, DELIVERIES_SHOWN).map((delivery) => (
        <DeliveryRow key={delivery.id} delivery={delivery} />
      ))}
    </ul>
  );
}

function HealthBadge({ last, failures }: { last: Webhook["last_delivery"]; failures: number }): VNode {
  if (failures > 0) return <Badge tone="bad">{failures} undelivered</Badge>;
  if (!last) return <Badge>Untried</Badge>;
  return last.delivered ? <Badge tone="good">Working</Badge> : <Badge tone="bad">Failing</Badge>;
}

function DeliveryRow({ delivery }: { delivery: Delivery }): VNode {
  const { id, event, attempts, last_result, next_at, created_at } = delivery;
  return (
    <Row
      title={event}
      badges={next_at === null ? <Badge tone="bad">Failed</Badge> : <Badge tone="warn">Will retry</Badge>}
      detail={`${relativeTime(created_at)} · ${count(attempts, "attempt")} · last result: ${last_result}`}
    >
      <Button onClick={() => tap(changes.redeliver(id))}>Redeliver</Button>
    </Row>
  );
}

function NewWebhook({ close }: { close: Close<WebhookWithSecret> }): VNode {
  const { draft, setDraft, bind } = useDialogDraft({ url: "", format: "json" as Format, events: ["*"] }, create);
  function chooseFormat(format: Format): void {
    setDraft({ ...draft, format, events: format === "json" ? ["*"] : USUAL_NOTICE_EVENTS });
  }
  async function save(): Promise<void> {
    const format = draft.format === "json" ? undefined : draft.format;
    const made = await tap(changes.createWebhook({ ...draft, format }));
    if (made) close(made.result);
  }
  function choose(event: string, on: boolean): void {
    // Choosing "Everything" clears the other choices, and any other choice clears "Everything".
    const others = event === "*" ? [] : toggled(draft.events, "*", false);
    bind("events").onChange(toggled(others, event, on));
  }
  return (
    <FormDialog title="New webhook" wide submit="Create webhook" onSubmit={save} onCancel={close}>
      <Select label="Format" value={draft.format} options={FORMAT_OPTIONS} onChange={chooseFormat} />
      <TextInput
        label="URL"
        hint={FORMATS[draft.format].hint}
        type="url"
        placeholder="https://"
        required
        {...bind("url")}
      />
      <fieldset>
        <legend>Events</legend>
        <div class="chips">
          {Object.entries(EVENT_CHOICES).map(([event, label]) => (
            <Check
              key={event}
              label={label}
              value={draft.events.includes(event)}
              onChange={(on) => choose(event, on)}
            />
          ))}
        </div>
      </fieldset>
    </FormDialog>
  );
}
