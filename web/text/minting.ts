// Puts into words what a broker mints from its key, and where the key goes for that.
import type { Broker } from "../../src/protocol/wire/entries.ts";
import { quote, replaceControlChars } from "./format.ts";

type Facts = [label: string, text: string][];

/** It is empty for a broker that mints nothing. */
export function mintingFacts(broker: Broker): Facts {
  if (broker.auth === "oauth2") return oauthFacts(broker);
  if (broker.auth === "github_app") return githubAppFacts(broker);
  return broker.auth === "aws" ? awsFacts(broker) : [];
}

/** A parsed URL shows where it really leads, whatever tricks its spelling plays. */
function parsed(url = ""): string {
  return URL.canParse(url) ? new URL(url).href : replaceControlChars(url);
}

function oauthFacts({ field, token_url, client_id = "", scope, audience }: Broker): Facts {
  const facts: Facts = [
    [
      "Token",
      `Sends ${quote(field)} to ${parsed(token_url)}, as the secret of the client ${quote(client_id)}, for an access token.`,
    ],
    ["Scope", scope ? quote(scope) : "Whatever the provider gives this client."],
  ];
  if (audience) facts.push(["Audience", quote(audience)]);
  return facts;
}

function githubAppFacts({ field, app_id = "", installation_id, repositories = [], permissions = {} }: Broker): Facts {
  const granted = Object.entries(permissions).map(([name, level]) => `${name}: ${level}`);
  return [
    [
      "Token",
      `Signs with ${quote(field)} as the app ${quote(app_id)}, for a token of the installation ${installation_id}.`,
    ],
    ["Repositories", replaceControlChars(repositories.join(", "))],
    ["Permissions", replaceControlChars(granted.join(", "))],
  ];
}

function awsFacts({ field, base_url, role_arn = "", region = "", session_policy }: Broker): Facts {
  return [
    [
      "Credentials",
      `Signs with ${quote(field)} at ${parsed(base_url)} (${quote(region)}), to assume the role ${quote(role_arn)}.`,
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
