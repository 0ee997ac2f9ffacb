// A GitHub App's installation token, narrowed to the repositories and permissions that the owner approved.

import { SignJWT } from "jose";
import { type Bytes, concatBytes, fromBase64 } from "../../protocol/bytes.ts";
import { callForText } from "../core/egress.ts";
import { type Minter, mintFailed, objectIn } from "./minter.ts";

/** GitHub advises dating the app's JWT back by a minute, in case of clock drift. It accepts one for up to ten minutes. */
const BACKDATED_SECONDS = 60;
const JWT_SECONDS = 300;

export const githubApp: Minter = {
  async mint({ vault, broker, secret }) {
    const { base_url, app_id, installation_id, repositories, permissions } = broker;
    const now = vault.now();
    const jwt = await new SignJWT({ iss: app_id, iat: now - BACKDATED_SECONDS, exp: now + JWT_SECONDS })
      .setProtectedHeader({ alg: "RS256", typ: "JWT" })
      .sign(await importPrivateKey(secret));

    const url = new URL(`${base_url.replace(/\/$/, "")}/app/installations/${installation_id}/access_tokens`);
    const headers = {
      Authorization: `Bearer ${jwt}`,
      Accept: "application/vnd.github+json",
      "Content-Type": "application/json",
    };
    const body = JSON.stringify({ repositories, permissions });
    const { status, text } = await callForText(vault, { url, method: "POST", headers, body });

    const { token, expires_at, message = "" } = objectIn(text);
    if (status !== 201 || typeof token !== "string") {
      throw mintFailed(
        `${url.origin} answered ${status}, and gave no installation token`,
        String(message),
        jwt.split("."),
      );
    }
    return { value: token, expiresAt: Math.floor(Date.parse(String(expires_at)) / 1000) };
  },
};

async function importPrivateKey(pem: string): Promise<CryptoKey> {
  const [, rsa, base64 = ""] = /-----BEGIN (RSA )?PRIVATE KEY-----([^-]+)-----END/.exec(pem) ?? [];
  try {
    const der = fromBase64(base64.replace(/\\n|\s/g, ""));
    const algorithm = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
    return await crypto.subtle.importKey("pkcs8", rsa ? toPkcs8(der) : der, algorithm, false, ["sign"]);
  } catch {
    throw mintFailed("The entry's field is not an RSA private key in PEM, such as GitHub gives for an app");
  }
}

const SEQUENCE = 0x30;
const OCTET_STRING = 0x04;
/** In DER: the version 0, and the algorithm rsaEncryption with no parameters. */
const PKCS8_RSA_HEAD = fromBase64("AgEAMA0GCSqGSIb3DQEBAQUA");

/** GitHub gives the key as PKCS#1, and WebCrypto takes only PKCS#8, which is the same bytes in a wrapper (RFC 5208). */
function toPkcs8(pkcs1: Uint8Array): Bytes {
  return tagged(SEQUENCE, concatBytes([PKCS8_RSA_HEAD, tagged(OCTET_STRING, pkcs1)]));
}

/** The length of any RSA key takes two bytes, which 0x82 announces. */
function tagged(tag: number, content: Uint8Array): Bytes {
  return concatBytes([Uint8Array.of(tag, 0x82, content.length >> 8, content.length & 0xff), content]);
}
