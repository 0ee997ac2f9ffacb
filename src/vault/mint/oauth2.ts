// OAuth's client credentials grant, as in RFC 6749, section 4.4.

import { toBase64, toUtf8 } from "../../protocol/bytes.ts";
import { callForText } from "../core/egress.ts";
import { type Minter, mintFailed, objectIn } from "./minter.ts";

/** How long a token is taken to last if the provider does not say. */
const ASSUMED_SECONDS = 600;

export const oauth2: Minter = {
  async mint({ vault, broker, secret }) {
    const { client_id = "", token_url = "", scope, audience } = broker;
    const client_secret = secret.trim();
    const form = new URLSearchParams({ grant_type: "client_credentials" });
    if (scope) form.set("scope", scope);
    if (audience) form.set("audience", audience);

    const headers = new Headers({ "Content-Type": "application/x-www-form-urlencoded", Accept: "application/json" });
    const basic = toBase64(toUtf8(`${encodeURIComponent(client_id)}:${encodeURIComponent(client_secret)}`));
    if (broker.client_auth === "post") {
      form.set("client_id", client_id);
      form.set("client_secret", client_secret);
    } else {
      headers.set("Authorization", `Basic ${basic}`);
    }

    const url = new URL(token_url);
    const { status, text } = await callForText(vault, { url, method: "POST", headers, body: form.toString() });
    const { access_token, expires_in, error, error_description } = objectIn(text);
    if (status !== 200 || typeof access_token !== "string") {
      const reason = [error, error_description].filter((part) => typeof part === "string").join(": ");
      throw mintFailed(`${url.origin} answered ${status}, and gave no access token`, reason, [client_secret, basic]);
    }
    const seconds = Number(expires_in) > 0 ? Math.floor(Number(expires_in)) : ASSUMED_SECONDS;
    return { value: access_token, expiresAt: vault.now() + seconds };
  },
};
