import { changes } from "../../client/changes.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { type Command, command, PROFILE, READING, wholeNumber } from "../framework/command.ts";
import { readSecret } from "../framework/input.ts";
import { note, show, showTable, timeOf } from "../framework/output.ts";

export const WEBHOOK_COMMANDS: Record<string, Command> = {
  "webhook create": command({
    summary: "Create a webhook, and print its signing secret once",
    args: "[URL]",
    more: "Leave out a URL that holds a secret, and it is read from stdin or a prompt.",
    options: { events: { takes: "LIST", text: "As in canary.trip,request.* (default: all)" }, ...READING },
    async run(options, url?: string) {
      const change = changes.createWebhook({
        url: url ?? (await readSecret("URL")),
        events: options.events?.split(",") ?? ["*"],
      });
      const webhook = await park(connect(options), change);
      if (!options.json) note(`The secret of webhook ${webhook.id} is shown once:`);
      show(options, webhook, () => webhook.secret);
    },
  }),
  "webhook list": command({
    summary: "List the webhooks",
    options: READING,
    run: async (options) =>
      showTable(
        options,
        await connect(options).listWebhooks(),
        { ID: (one) => one.id, ORIGIN: (one) => new URL(one.url).origin, EVENTS: (one) => one.events.join(",") },
        "There is no webhook.",
      ),
  }),
  "webhook delete": command({
    summary: "Delete a webhook",
    args: "ID",
    options: PROFILE,
    run: (options, id) => park(connect(options), changes.deleteWebhook(wholeNumber(id, "ID"))),
  }),
  "webhook deliveries": command({
    summary: "List a webhook's deliveries",
    args: "ID",
    options: { failed: { text: "Only those that have been given up" }, ...READING },
    run: async (options, id) =>
      showTable(
        options,
        await connect(options).listDeliveries(wholeNumber(id, "ID"), options.failed ? "failed" : undefined),
        {
          ID: (one) => one.id,
          AT: (one) => timeOf(one.created_at),
          EVENT: (one) => one.event,
          STATUS: (one) => one.status,
          ATTEMPTS: (one) => one.attempts,
          LAST: (one) => one.last_result ?? "",
        },
        "There is no such delivery.",
      ),
  }),
  "webhook redeliver": command({
    summary: "Send a delivery again",
    args: "DELIVERY",
    options: PROFILE,
    run: (options, id) => park(connect(options), changes.redeliver(wholeNumber(id, "DELIVERY"))),
  }),
};
