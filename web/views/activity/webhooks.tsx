import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { Delivery, Webhook, WebhookWithSecret } from "../../../src/protocol/wire/webhooks.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { count, relativeTime } from "../../text/format.ts";
import { Button, Check, Form, TextInput, toggled, useDraft } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { Badge, Empty, Page, Row } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { showOnce } from "../../ui/show-once.tsx";

const CHOICES = {
  "*": "Everything",
  "canary.trip": "Canaries",
  "agent.lock": "Locks",
  "request.*": "Requests",
  "agent.register": "Registrations",
  "recovery.*": "Recovery",
  "key.*": "Hardware keys",
  "entry.*": "Entry changes",
  "agent.*": "Agent changes",
};

async function create(): Promise<void> {
  const webhook = await openDialog<WebhookWithSecret>((close) => <NewWebhook close={close} />);
  const note = "It is shown once. Your receiver checks each message with it, by any Standard Webhooks library.";
  if (webhook) await showOnce({ title: "The signing secret", what: "signing secret", text: webhook.secret, note });
}

export function Webhooks(): VNode {
  const loading = useLoad(() => api().listWebhooks());
  const actions = (
    <Button tone="primary" icon="plus" onClick={create}>
      New webhook
    </Button>
  );
  return (
    <Page
      title="Webhooks"
      intro="Hear of changes, requests and alarms as they happen. An event holds no names or values."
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

const SHOWN = 20;

function WebhookRows({ webhook: { id, url, events } }: { webhook: Webhook }): VNode {
  const stuck = useLoad(async () => [
    ...(await api().listDeliveries(id, "failed")),
    ...(await api().listDeliveries(id, "pending")),
  ]).value;
  const troubled = stuck?.filter(({ attempts }) => attempts > 0) ?? [];
  const badge =
    stuck &&
    (troubled.length === 0 ? (
      <Badge tone="good">Nothing failed</Badge>
    ) : (
      <Badge tone="bad">{troubled.length} undelivered</Badge>
    ));
  return (
    <ul class="rows">
      <Row title={new URL(url).origin} badges={badge} detail={events.includes("*") ? "Every event" : events.join(", ")}>
        <Button tone="danger" onClick={() => tap(changes.deleteWebhook(id))}>
          Delete
        </Button>
      </Row>
      {troubled.slice(0, SHOWN).map((delivery) => (
        <DeliveryRow key={delivery.id} delivery={delivery} />
      ))}
    </ul>
  );
}

function DeliveryRow({
  delivery: { id, event, attempts, last_result, next_at, created_at },
}: {
  delivery: Delivery;
}): VNode {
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
  const { draft, bind } = useDraft({ url: "", events: ["*"] });
  async function save(): Promise<void> {
    const made = await tap(changes.createWebhook(draft));
    if (made) close(made.result);
  }
  const choose = (event: string, on: boolean): void =>
    bind("events").onChange(toggled(event === "*" ? [] : toggled(draft.events, "*", false), event, on));
  return (
    <Dialog title="New webhook" wide onCancel={close}>
      <Form submit="Create webhook" onSubmit={save} onCancel={() => close()}>
        <TextInput label="URL" type="url" placeholder="https://" required {...bind("url")} />
        <fieldset>
          <legend>Events</legend>
          <div class="chips">
            {Object.entries(CHOICES).map(([event, label]) => (
              <Check
                key={event}
                label={label}
                value={draft.events.includes(event)}
                onChange={(on) => choose(event, on)}
              />
            ))}
          </div>
        </fieldset>
      </Form>
    </Dialog>
  );
}
