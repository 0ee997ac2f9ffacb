// How a notice is sent to each service. To add one, name it in `NoticeFormat` and write its function here.

import type { NoticeFormat } from "../../protocol/wire/webhooks.ts";
import type { Notice } from "./notices.ts";

export interface Payload {
  headers: Record<string, string>;
  body: string;
}

export const FORMATS: Record<NoticeFormat, (notice: Notice) => Payload> = { ntfy, slack };

/** ntfy takes its orders from headers, so only the vault's own words go there. */
function ntfy({ title, lines, link }: Notice): Payload {
  const headers = {
    "Content-Type": "text/plain; charset=utf-8",
    Title: `Covault: ${title}`,
    Click: link,
    Markdown: "no",
  };
  return { headers, body: [...lines, link].join("\n") };
}

/** The lines go in a `plain_text` block, in which Slack makes no link, mention or formatting. */
function slack({ title, lines, link }: Notice): Payload {
  const escaped = lines.join("\n").replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const message = {
    text: `Covault: ${title}. ${link}`,
    unfurl_links: false,
    blocks: [
      { type: "section", text: { type: "mrkdwn", text: `*<${link}|Covault: ${title}>*` } },
      { type: "section", text: { type: "plain_text", text: escaped, emoji: false } },
    ],
  };
  return { headers: { "Content-Type": "application/json" }, body: JSON.stringify(message) };
}
