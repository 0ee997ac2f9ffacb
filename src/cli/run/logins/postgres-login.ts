// Logs in to a Postgres server by SCRAM-SHA-256. The vault computes the proof.
import { createHash, randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import type { PostgresUrl } from "../../../protocol/logins/postgres-url.ts";
import { bindingHeader, type ChannelBinding, firstMessage } from "../../../protocol/logins/scram.ts";
import type { PostgresChallenge, PostgresProof } from "../../../protocol/wire/logins.ts";
import { certificateHashOf, LoginFailed } from "./postgres-connect.ts";
import { AUTH, message, readMessage, textsIn, VERSION_3_0 } from "./postgres-messages.ts";

const PLAIN = "SCRAM-SHA-256";
const WITH_BINDING = "SCRAM-SHA-256-PLUS";

const TO_SCRAM = "Set password_encryption and pg_hba.conf to scram-sha-256, and set the role's password again.";
const UNWANTED: Record<number, string> = {
  [AUTH.ok]: "It asks for no password, so it cannot prove that it is the right server.",
  [AUTH.clearText]: `It asks for the password in clear text, and the vault never gives that out. ${TO_SCRAM}`,
  [AUTH.md5]: `It asks for MD5, whose answer is nearly as good as the password. ${TO_SCRAM}`,
};

export type Prove = (challenge: Omit<PostgresChallenge, "auth" | "base_url">) => Promise<PostgresProof>;

/** `parameters` are those of the start-up message. When this returns, the server's next message is for the client. */
export async function logIn(
  server: Socket,
  url: PostgresUrl,
  parameters: Map<string, string>,
  prove: Prove,
): Promise<void> {
  server.write(message("", VERSION_3_0, ...[...parameters].flat(), ""));
  const offered = textsIn(await expectStep(server, AUTH.sasl));
  const channel_binding = bindingFor(server, url, offered);
  const mechanism = typeof channel_binding === "string" ? PLAIN : WITH_BINDING;
  if (!offered.includes(mechanism)) throw new LoginFailed(`It does not offer ${mechanism}.`);

  const nonce = randomBytes(18).toString("base64");
  const first = Buffer.from(bindingHeader(channel_binding) + firstMessage(nonce));
  server.write(message("p", mechanism, first.length, first));
  const server_first = (await expectStep(server, AUTH.saslContinue)).toString();

  const { client_final, server_final_sha256 } = await prove({ nonce, channel_binding, server_first });
  server.write(message("p", Buffer.from(client_final)));
  const serverFinal = await expectStep(server, AUTH.saslFinal);
  if (createHash("sha256").update(serverFinal).digest("hex") !== server_final_sha256) {
    throw new LoginFailed("It could not prove that it knows the password, so it may be another server.");
  }
  await expectStep(server, AUTH.ok);
}

function bindingFor(server: Socket, { channelBinding }: PostgresUrl, offered: readonly string[]): ChannelBinding {
  const canBind = server instanceof TLSSocket && channelBinding !== "disable";
  if (canBind && offered.includes(WITH_BINDING)) return { certificate_hash: certificateHashOf(server) };
  if (channelBinding === "require") throw new LoginFailed("It has no channel binding, and the entry requires that.");
  return canBind ? "not_offered" : "none";
}

/** The server has turned the login down. `body` is its error, for the client. */
export class ServerRefused extends Error {
  readonly body: Buffer;

  constructor(body: Buffer) {
    super();
    this.body = body;
  }
}

/** Returns the rest of the server's next message, which must be this step of the login. */
async function expectStep(server: Socket, step: number): Promise<Buffer> {
  const { type, body } = await readMessage(server);
  if (type === "E") throw new ServerRefused(body);
  const given = type === "R" && body.length >= 4 ? body.readUInt32BE() : -1;
  if (given === step) return body.subarray(4);
  throw new LoginFailed(UNWANTED[given] ?? `It does not log in by ${PLAIN}.`);
}
