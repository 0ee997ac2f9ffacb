// Puts into words what a broker mints from its key, and where the key goes for that.
import type { Broker } from "../../src/protocol/wire/entries.ts";
import { quote, replaceControlChars } from "./format.ts";

export type Facts = [label: string, text: string][];

export const IN_MINTING_SENTENCES = [
  ...(["token_url", "client_id", "scope"] as const),
  ...(["app_id", "installation_id", "permissions"] as const),
  ...(["role_arn", "region", "session_policy"] as const),
];

/** It is empty for a broker that mints nothing. */
export function mintingFacts(broker: Broker): Facts {
  if (broker.auth === "oauth2") return oauthFacts(broker);
  if (broker.auth === "github_app") return githubAppFacts(broker);
  return broker.auth === "aws" ? awsFacts(broker) : [];
}

/** A parsed URL shows where it really leads, whatever tricks its spelling plays. Any password in it is masked. */
export function parsedUrl(text = ""): string {
  if (!URL.canParse(text)) return replaceControlChars(text);
  const url = new URL(text);
  url.password &&= "***";
  return url.href;
}

function oauthFacts({ field, token_url, client_id = "", scope }: Broker): Facts {
  return [
    [
      "Token",
      `Sends ${quote(field)} to ${parsedUrl(token_url)}, as the secret of the client ${quote(client_id)}, for an access token.`,
    ],
    ["Scope", scope ? quote(scope) : "Whatever the provider gives this client."],
  ];
}

function githubAppFacts({ field, app_id = "", installation_id, permissions = {} }: Broker): Facts {
  const granted = Object.entries(permissions).map(([name, level]) => `${name}: ${level}`);
  return [
    [
      "Token",
      `Signs with ${quote(field)} as the app ${quote(app_id)}, for a token of the installation ${installation_id}.`,
    ],
    ["Permissions", replaceControlChars(granted.join(", "))],
  ];
}

function awsFacts({ field, base_url, role_arn = "", region = "", session_policy }: Broker): Facts {
  return [
    [
      "Credentials",
      `Signs with ${quote(field)} at ${parsedUrl(base_url)} (${quote(region)}), to assume the role ${quote(role_arn)}.`,
    ],
    [
      "Session policy",
      session_policy ? replaceControlChars(session_policy) : "None, so they can do all that the role can.",
    ],
    [
      "Who sees them",
      "The agent does. They last 15 minutes, and the vault can neither limit nor log what is done with them.",
    ],
  ];
}
