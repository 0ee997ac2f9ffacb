// Puts a request into words: who asks for what, and what a tap on a brokered call or a login would grant.
import { LOGIN_METHOD } from "../../src/protocol/broker/settings.ts";
import { REVOCATIONS } from "../../src/protocol/revocations.ts";
import type { Login } from "../../src/protocol/wire/logins.ts";
import type { HeldCall, VaultRequest } from "../../src/protocol/wire/requests.ts";
import { ruleInBrief } from "./ask-rules.ts";
import { count, duration, quote, replaceControlChars, showHiddenChars } from "./format.ts";

const ASKS_FOR: Record<VaultRequest["kind"], string> = {
  access: "asks for access",
  change: "asks for a change",
  call: "asks to make a call",
};

export const SESSION_GOES_ON = "A session that the agent opens goes on after the grant ends or is taken back.";

/** A login waits as a request of the kind "call". */
export function isForLogin({ kind, method }: VaultRequest): boolean {
  return kind === "call" && method === LOGIN_METHOD;
}

export function callOrLogin(request: VaultRequest): string {
  return isForLogin(request) ? "login" : "call";
}

/** As in `to Postgres as “app” at db.example.com:5432`. */
export function loginInWords({ auth, user, server }: Login): string {
  return `to ${auth === "ssh" ? "SSH" : "Postgres"} as ${quote(user)} at ${replaceControlChars(server)}`;
}

export function requesterOf({ agent_name, agent_id }: VaultRequest): string {
  return replaceControlChars(agent_name ?? `Agent ${agent_id}`);
}

/** It says nothing of what is asked for, so it may also stand on a locked screen. */
export function headlineOf(request: VaultRequest): string {
  return `${requesterOf(request)} ${isForLogin(request) ? "asks to log in" : ASKS_FOR[request.kind]}`;
}

/** Says that a request, or what it granted, has ended early, and why. Returns undefined if it has not. */
export function revocationSentence({ status, revoked }: VaultRequest): string | undefined {
  if (!revoked) return undefined;
  const outcome = status === "expired" ? "This request has ended unanswered." : "This was approved, and has ended.";
  return `${outcome} ${REVOCATIONS[revoked]}`;
}

/** Splits a call's URL at the end of its host. The path stays as the agent spelled it. */
export function addressOf({ url }: HeldCall): { host: string; path: string } {
  return { host: new URL(url).host, path: url.replace(/^\w+:\/\/[^/?]*/, "") || "/" };
}

/** `preset` is the label of the entry's preset. It never stands alone, since any host can be given any preset. */
export function callSentence(request: VaultRequest, call: HeldCall, preset: string | undefined): string {
  if (call.login) return `${quote(requesterOf(request))} wants to log in ${loginInWords(call.login)}.`;
  const { host } = addressOf(call);
  const service = preset ? `${host} (${preset})` : host;
  return `${quote(requesterOf(request))} wants to ${actionOf(request, call)} ${service}.`;
}

function actionOf({ method }: VaultRequest, { updates, mutations }: HeldCall): string {
  if (updates) return `push ${count(updates.length, "ref")} to`;
  if (mutations?.length) return `run ${count(mutations.length, "GraphQL mutation")} at`;
  return `send ${method} to`;
}

/** What a tap grants: the one call or, with `ruleSeconds`, whatever its rules match. */
export function grantSentence(request: VaultRequest, ruleSeconds: number | undefined): string {
  const who = quote(requesterOf(request));
  const { call } = request;
  if (isForLogin(request)) {
    const where = call?.login ? loginInWords(call.login) : "with this entry";
    const often = ruleSeconds ? `as often as it likes for ${duration(ruleSeconds)}` : "once, within ten minutes";
    return `Let ${who} log in ${where}, ${often}. ${SESSION_GOES_ON}`;
  }
  if (ruleSeconds === undefined) {
    return `Let ${who} make this very ${call?.updates ? "push" : "call"} once, within ten minutes.`;
  }

  const lead = `For ${duration(ruleSeconds)}, let ${who}`;
  if (call?.updates) {
    const refs = call.updates.map(({ ref }) => quote(showHiddenChars(ref))).join(", ");
    const options = call.push_options ? ", with or without these options" : "";
    return `${lead} push any commits, even by force${options}, to these refs of this repository: ${refs}.`;
  }
  const calls = call?.rules.map(ruleInBrief).join("; and ") ?? "any call under the same rules";
  return `${lead} make these calls with this entry, as often as it likes and with any headers: ${calls}. Other rules still ask.`;
}
