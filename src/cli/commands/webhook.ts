import { changes } from "../../client/changes.ts";
import { USUAL_NOTICE_EVENTS } from "../../protocol/events.ts";
import { NTFY_WARNING } from "../../protocol/ntfy-warning.ts";
import type { Delivery, NoticeFormat, Webhook } from "../../protocol/wire/webhooks.ts";
import { wholeNumber } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE } from "../framework/command.ts";
import { readSecret } from "../framework/input.ts";
import { note, show, showTable, type Table, timeOf } from "../framework/output.ts";

const WEBHOOK_TABLE: Table<Webhook> = {
  ID: (webhook) => webhook.id,
  ORIGIN: (webhook) => new URL(webhook.url).origin,
  FORMAT: (webhook) => webhook.format ?? "json",
  EVENTS: (webhook) => webhook.events.join(","),
  LAST: ({ last_delivery: last }) =>
    last ? `${last.delivered ? "delivered" : "FAILED"} (${last.result}) ${timeOf(last.at)}` : "",
};

const DELIVERY_TABLE: Table<Delivery> = {
  ID: (delivery) => delivery.id,
  AT: (delivery) => timeOf(delivery.created_at),
  EVENT: (delivery) => delivery.event,
  STATUS: (delivery) => delivery.status,
  ATTEMPTS: (delivery) => delivery.attempts,
  LAST: (delivery) => delivery.last_result ?? "",
};

export const WEBHOOK_COMMANDS = {
  "webhook create": command({
    summary: "Create a webhook, and print its signing secret once",
    args: "[URL]",
    more: "Leave out a URL that holds a secret, and it is read from stdin or a prompt.",
    options: {
      events: { takes: "LIST", text: "The events to send, as in canary.trip,request.* (default: all)" },
      format: { takes: "NAME", text: "ntfy or slack: send notices for a person, by default of requests and alarms" },
      ...JSON_AND_PROFILE,
    },
    async run(options, givenUrl?: string) {
      const url = givenUrl ?? (await readSecret("URL"));
      const format = options.format as NoticeFormat | undefined;
      if (format === "ntfy" && !options.json) note(NTFY_WARNING);
      const events = options.events?.split(",") ?? (format ? USUAL_NOTICE_EVENTS : ["*"]);
      const webhook = await park(connect(options), changes.createWebhook({ url, format, events }));
      if (format)
        return show(options, webhook, () => `Created it. Try it with \`covault webhook test ${webhook.id}\`.`);
      if (!options.json) note(`The secret of webhook ${webhook.id} is shown once:`);
      show(options, webhook, () => webhook.secret);
    },
  }),

  "webhook list": command({
    summary: "List the webhooks",
    options: JSON_AND_PROFILE,
    async run(options) {
      const webhooks = await connect(options).listWebhooks();
      showTable(options, webhooks, WEBHOOK_TABLE, "There is no webhook.");
    },
  }),

  "webhook test": command({
    summary: "Send a test message to a webhook",
    args: "ID",
    options: JSON_AND_PROFILE,
    async run(options, id) {
      const test = await connect(options).testWebhook(wholeNumber(id, "ID"));
      show(options, test, () => `${test.delivered ? "Delivered" : "Not delivered"} (${test.result}).`);
      return test.delivered ? 0 : 1;
    },
  }),

  "webhook delete": command({
    summary: "Delete a webhook",
    args: "ID",
    options: PROFILE,
    async run(options, id) {
      const client = connect(options);
      await park(client, changes.deleteWebhook(wholeNumber(id, "ID")));
    },
  }),

  "webhook deliveries": command({
    summary: "List a webhook's deliveries",
    args: "ID",
    options: { failed: { text: "Only those that have been given up" }, ...JSON_AND_PROFILE },
    async run(options, id) {
      const status = options.failed ? "failed" : undefined;
      const deliveries = await connect(options).listDeliveries(wholeNumber(id, "ID"), status);
      showTable(options, deliveries, DELIVERY_TABLE, "There is no such delivery.");
    },
  }),

  "webhook redeliver": command({
    summary: "Send a delivery again",
    args: "DELIVERY",
    options: PROFILE,
    async run(options, id) {
      const client = connect(options);
      await park(client, changes.redeliver(wholeNumber(id, "DELIVERY")));
    },
  }),
};
