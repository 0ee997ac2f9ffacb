// Signing in with an agent's token. The token is kept in one client, in memory, and goes nowhere but in its requests.
import { Client } from "../../../src/client/client.ts";
import type { ApiRequest } from "../../../src/client/connection.ts";
import { ApiError } from "../../../src/client/errors.ts";
import { go, path } from "../../state/router.ts";
import { reader, signOut, startReading } from "../../state/session.ts";
import { countEntries } from "../../text/format.ts";

/** A session token or a registration key has a longer prefix, and is not for this form. */
const AGENT_TOKEN = /^cvt_[0-9A-Za-z]{43}$/;

/** Puts the vault's refusals in a person's words, and signs out on one that refuses the token itself. */
class ReaderClient extends Client {
  override async send<Body>(call: ApiRequest): Promise<{ body: Body; next: string | undefined }> {
    try {
      return await super.send<Body>(call);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const whyShutOut = explainShutOut(error);
      if (whyShutOut && reader.value?.client === this) signOut(whyShutOut);
      error.message = whyShutOut ?? explainRefusal(error);
      throw error;
    }
  }
}

export async function signInWithToken(token: string): Promise<void> {
  if (!AGENT_TOKEN.test(token)) {
    throw new Error("That is not an agent's token, which is cvt_ followed by 43 letters and digits.");
  }
  const client = new ReaderClient({ url: location.origin, token, retries: 1, timeoutMs: 60_000 });
  const me = await client.whoami();
  // The address may still name an entry that someone else opened. Opening a canary would lock this token.
  go("/entries");
  path.set("/entries");
  startReading({ client, me });
}

function explainShutOut({ status, reason, message }: ApiError): string | undefined {
  if (status === 401) return "This token is not known here, or has expired. Ask the vault's owner for a new one.";
  if (reason === "locked") return "Your access is locked. Ask the vault's owner to unlock it.";
  // The vault's message names the address, which the owner will need.
  if (reason === "address_not_allowed") return message.replace("This agent may not call", "Your token does not work");
  return undefined;
}

function explainRefusal({ reason, message }: ApiError): string {
  if (reason === "out_of_scope") return "This entry is not shared with you, or your time with it is up.";
  if (reason === "too_many_pending") return "Too many of your requests are waiting. Ask again once one is answered.";
  if (reason !== "hourly_cap") return message;

  const cap = reader.value?.me.max_entries_per_hour;
  const limit = cap ? `your limit of ${countEntries(cap)} an hour` : "your hourly limit";
  return `You have reached ${limit}. Try again within the hour, or ask the vault's owner to raise it.`;
}
