// The pages that a browser gets where a program gets JSON or plain text. They hold no script, and borrow the account
// page's stylesheet. `html` escapes every value that is put in it.

import { html } from "hono/html";
import { type ConsoleFiles, pageHeaders } from "../http/console.ts";
import type { Caps } from "../protocol/wire/hosted.ts";
import { defaultUpgradeUrl, type HostedConfig } from "./config.ts";

type Html = ReturnType<typeof html>;

export interface Page {
  status: number;
  title: string;
  content: Html;
}

/** Some HTTP libraries accept HTML by default, so these paths answer with JSON whatever was asked for. */
const API_PATH = /^\/(api|broker|manage|mcp)(\/|$)/;

export function wantsPage(request: Request): boolean {
  const isRead = request.method === "GET" || request.method === "HEAD";
  const acceptsHtml = request.headers.get("Accept")?.includes("text/html") ?? false;
  return isRead && acceptsHtml && !API_PATH.test(new URL(request.url).pathname);
}

function accountLink({ origin }: HostedConfig): Html {
  return html`<div class="actions"><a class="button" href="${origin.origin}/">Open your account</a></div>`;
}

/** A closed vault gets this page too. As in the API, a visitor cannot tell it from one that never was. */
export function noVaultPage(config: HostedConfig): Page {
  const content = html`
    <p>Check the address for a typing mistake.</p>
    <p>If your vault was here and has been closed, you can reopen it from your account for 30 days after that.</p>
    ${accountLink(config)}`;
  return { status: 404, title: "There is no vault here", content };
}

export function suspendedPage(config: HostedConfig): Page {
  const content = html`
    <p>The account that owns it is suspended, so nobody can sign in and no token works. Nothing has been deleted.</p>
    <p>To have it back, the account's holder should ask whoever runs ${config.origin.host}.</p>
    ${accountLink(config)}`;
  return { status: 403, title: "This vault is suspended", content };
}

export function notFoundPage(config: HostedConfig): Page {
  const content = html`
    <p>A vault has an address of its own, such as acme.${config.origin.host}.</p>
    ${accountLink(config)}`;
  return { status: 404, title: "There is nothing at this address", content };
}

/** Where Upgrade leads, unless COVAULT_UPGRADE_URL names another page. */
export function tiersPage(config: HostedConfig): Page {
  const rows = [...config.tiers].map(
    ([name, caps]) => html`
      <li>
        <div class="row-text">
          <div class="row-title">${name}</div>
          <div class="muted row-detail">${capsInWords(caps)}</div>
        </div>
      </li>`,
  );
  const howToChange =
    config.upgradeUrl === defaultUpgradeUrl(config.origin)
      ? html`Ask whoever runs ${config.origin.host}, and give them the number on your account's page.`
      : html`<a href="${config.upgradeUrl}">Choose a tier here</a>.`;
  const content = html`
    <ul class="rows">${rows}</ul>
    <h2>To change your tier</h2>
    <p>${howToChange} The new caps apply at once, and your tokens and keys keep working.</p>
    <h2>To make room without it</h2>
    <p>Delete an agent, remove a hardware key or close a vault. An expired agent does not count.</p>
    ${accountLink(config)}`;
  return { status: 200, title: "Tiers", content };
}

function capsInWords({ vaults, agents, keys }: Caps): string {
  const upTo = (cap: number | null, noun: string): string => `${cap ?? "unlimited"} ${noun}${cap === 1 ? "" : "s"}`;
  return `${upTo(vaults, "vault")}, with ${upTo(agents, "agent")} and ${upTo(keys, "hardware key")} in a vault`;
}

export async function pageResponse(page: Page, files: ConsoleFiles, config: HostedConfig): Promise<Response> {
  const assetOf = (extension: string): string | undefined => Object.keys(files).find((url) => url.endsWith(extension));
  const document = await html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <title>${page.title} · Covault</title>
        <link rel="icon" href="${assetOf(".svg")}" />
        <link rel="stylesheet" href="${assetOf(".css")}" />
      </head>
      <body>
        <main class="welcome">
          <span class="brand"><img src="${assetOf(".svg")}" alt="" width="28" height="28" />Covault</span>
          <div class="card page">
            <h1>${page.title}</h1>
            ${page.content}
          </div>
        </main>
      </body>
    </html>`;
  const headers = pageHeaders("text/html; charset=utf-8", config.origin.origin);
  return new Response(document.toString(), { status: page.status, headers });
}
