// The vault answers the challenge of a login to Postgres or SSH, so that the agent never holds the password or the key.
// It is a use of a brokered entry, under the same rule, guards and grants as a call. The vault never meets the server.

import { isLogin, LOGIN_METHOD } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Login, LoginChallenge, LoginProof } from "../../protocol/wire/logins.ts";
import type { Gate } from "../access/gate.ts";
import { recordLogin } from "../audit/calls.ts";
import { type BrokeredEntry, findBroker, useStoredKey } from "../broker/entry.ts";
import { requireFitSecret } from "../entries/login-secret.ts";
import { requireGrant } from "../requests/calls.ts";
import { checkPostgresLogin } from "./postgres.ts";
import { checkSshLogin } from "./ssh.ts";

export async function answerLogin(gate: Gate, id: number, challenge: LoginChallenge): Promise<LoginProof> {
  // May this agent use this entry, and is this a login that the entry allows?
  const found = await findBroker(gate, id);
  if (found.broker.auth !== challenge.auth) throw notForLogins(id);
  requireFitSecret(found.decrypted);
  const { login, prove } =
    challenge.auth === "ssh" ? await checkSshLogin(found, challenge) : checkPostgresLogin(found.broker, challenge);

  // If logins need a tap, has the owner granted this one?
  const grantId = found.broker.ask?.length ? await requireLoginGrant(found, login) : undefined;

  // Record it, and answer.
  const { secret } = await useStoredKey(found);
  await recordLogin(found, id, login, grantId);
  return prove(secret);
}

/** Each try brings a new challenge, so a grant is for a user at a server. */
function requireLoginGrant({ gate, row }: BrokeredEntry, login: Login): Promise<number> {
  const shown = { url: `${login.auth}:`, login, body: "", body_bytes: 0, body_cut: false, rules: [] };
  return requireGrant(gate, { entry: row, method: LOGIN_METHOD, identity: login, rules: [login], shown });
}

/** Returns the entry's settings if the agent may still log in. The relay asks this while it has connections open. */
export async function checkLoginAccess(gate: Gate, id: number): Promise<Broker> {
  const { broker } = await findBroker(gate, id);
  if (!isLogin(broker)) throw notForLogins(id);
  return broker;
}

function notForLogins(id: number): VaultError {
  return new VaultError("not_found", `The broker of entry ${id} is not for such logins.`, { reason: "no_broker" });
}
