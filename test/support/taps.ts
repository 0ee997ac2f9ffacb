// Plays the owner, who answers the request that a waiting command has printed the link of.
import { ok } from "./vault.ts";

/** Waits until a command prints its `nth` link, and returns that request's id. */
export async function askedBy({ printed }, nth = 1) {
  const [, id] = await printed(new RegExp(`(?:[^]*?Approve at \\S+#/requests/(\\d+)\\n){${nth}}`), "stderr");
  return Number(id);
}

export async function approve(vault, id, body = {}) {
  ok(await vault.signed("POST", `/api/requests/${id}/approve`, body));
}

export async function approveParked(vault, id) {
  const parked = ok(await vault.get(`/api/requests/${id}`, await vault.signIn()));
  ok(
    await vault.call("POST", `/api/requests/${id}/approve`, {
      token: vault.owner.token,
      headers: await vault.tap(vault.owner, parked),
    }),
  );
}

export async function deny(vault, id, note) {
  ok(await vault.call("POST", `/api/requests/${id}/deny`, { token: vault.owner.token, body: { note } }));
}
