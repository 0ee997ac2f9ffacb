// Temporary AWS credentials, from STS's AssumeRole. Each agent gets its own, so that CloudTrail names it.

import { AwsV4Signer } from "aws4fetch";
import type { AwsCredentials } from "../../protocol/wire/entries.ts";
import { callForText } from "../core/egress.ts";
import { type Minter, type Minting, mintFailed } from "./minter.ts";

/** The shortest time that STS allows. Its credentials cannot be revoked one by one. */
const DURATION_SECONDS = 900;
const SESSION_NAME_CHARS = 64;

export const aws: Minter = {
  isPerAgent: true,
  async mint({ vault, broker, secret, keyId = "", agent }) {
    const form = new URLSearchParams({
      Action: "AssumeRole",
      Version: "2011-06-15",
      RoleArn: broker.role_arn ?? "",
      RoleSessionName: sessionNameOf(agent),
      DurationSeconds: String(DURATION_SECONDS),
    });
    if (broker.session_policy) form.set("Policy", broker.session_policy);
    if (broker.external_id) form.set("ExternalId", broker.external_id);
    if (!/^\w+$/.test(keyId)) throw mintFailed("The entry's key_id_field does not hold the id of an access key");

    const body = form.toString();
    const signer = new AwsV4Signer({
      url: broker.base_url,
      method: "POST",
      headers: { "Content-Type": "application/x-www-form-urlencoded" },
      body,
      service: "sts",
      region: broker.region,
      accessKeyId: keyId,
      secretAccessKey: secret.trim(),
      datetime: new Date(vault.now() * 1000).toISOString().replace(/[:-]|\.\d+/g, ""),
    });
    const { url, headers } = await signer.sign();
    const { status, text } = await callForText(vault, { url, method: "POST", headers, body });

    const credentials: AwsCredentials = {
      AccessKeyId: element(text, "AccessKeyId"),
      SecretAccessKey: element(text, "SecretAccessKey"),
      Token: element(text, "SessionToken"),
      Expiration: element(text, "Expiration"),
    };
    if (status !== 200 || Object.values(credentials).includes("")) {
      const reason = [element(text, "Code"), element(text, "Message")].filter(Boolean).join(": ");
      throw mintFailed(`${url.origin} answered ${status}, and gave no credentials`, reason, [secret.trim(), keyId]);
    }
    return { value: JSON.stringify(credentials), expiresAt: Math.floor(Date.parse(credentials.Expiration) / 1000) };
  },
};

/** The id comes first, since names need not differ, and a long one is cut. */
function sessionNameOf({ id, name }: Minting["agent"]): string {
  return `covault-${id}-${name.replace(/[^\w=,.@-]+/g, "-")}`.slice(0, SESSION_NAME_CHARS);
}

/** The credentials are base64 and dates, which XML does not escape, so no parser is needed. */
function element(xml: string, name: string): string {
  return new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml)?.[1]?.trim() ?? "";
}
