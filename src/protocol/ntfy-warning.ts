/** Shown wherever ntfy is offered. A client cannot tell which host a vault is on, so it names the case. */
export const NTFY_WARNING =
  "If the vault runs on Cloudflare, ntfy.sh may refuse its notices, because Workers share its free quota. Use your own ntfy server, or Slack.";
