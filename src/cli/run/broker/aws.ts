// Hands short-lived credentials to AWS's SDKs and CLI. They ask a listener for them as they would in a container, and ask
// again before the credentials expire.
import { devNull } from "node:os";
import { ApiError } from "../../../client/errors.ts";
import type { AwsCredentials } from "../../../protocol/wire/entries.ts";
import { clientFor } from "../../connection/connect.ts";
import { showNotice } from "../notice.ts";
import type { Service } from "./forward.ts";
import { listenWithAnswer } from "./listener.ts";
import { Refusal } from "./refusal.ts";

/** The vault mints anew once this little time is left. The CLI of AWS asks before every call, so the listener keeps a copy. */
const RENEW_AHEAD_MS = 360_000;

/** An SDK would take credentials from any of these before it asked the listener, and act as someone else. */
const RIVAL_SOURCES =
  /^(AWS|AMAZON)_((SECRET_)?ACCESS_KEY(_ID)?|SECRET_KEY|(SESSION|SECURITY)_TOKEN|(DEFAULT_)?PROFILE|ROLE_ARN|WEB_IDENTITY_TOKEN_FILE|CREDENTIAL_.*|CONTAINER_.*|BEARER_TOKEN_.*)$/;
const RIVAL_FILES = ["AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"];

export async function setUpAws(service: Service, env: Map<string, string>): Promise<void> {
  const client = clientFor(service.vault.origin, service.vault.token);
  // An SDK waits only a second or two, and hides why it got nothing. So the first credentials are fetched before it starts.
  let current = await client.awsCredentials(service.id);

  async function credentials(): Promise<AwsCredentials> {
    if (Date.parse(current.Expiration) - Date.now() > RENEW_AHEAD_MS) return current;
    try {
      current = await client.awsCredentials(service.id);
      return current;
    } catch (error) {
      const cause = error instanceof ApiError ? error.message : "The vault could not be reached.";
      const message = `The AWS credentials of "${service.name}" could not be renewed. ${cause}`;
      showNotice(message);
      throw new Refusal(502, message);
    }
  }

  for (const name of env.keys()) {
    if (RIVAL_SOURCES.test(name)) env.delete(name);
  }
  for (const name of RIVAL_FILES) env.set(name, devNull);
  env.set("AWS_CONTAINER_CREDENTIALS_FULL_URI", await listenWithAnswer(service, credentials));
  env.set("AWS_CONTAINER_AUTHORIZATION_TOKEN", service.key);
  // Otherwise an SDK that got nothing from the listener would go on to use the machine's own role.
  env.set("AWS_EC2_METADATA_DISABLED", "true");

  const region = env.get("AWS_REGION") || env.get("AWS_DEFAULT_REGION") || (service.broker.region ?? "");
  env.set("AWS_REGION", region);
  env.set("AWS_DEFAULT_REGION", region);
}
