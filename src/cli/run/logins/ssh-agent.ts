// An SSH agent for the run. It offers the entries' keys, and has the vault sign with them. Every other request goes on to
// the user's own agent. The vault decides what may be signed, so nothing here is a guard.

import { connect, type Socket } from "node:net";
import * as P from "micro-packed";
import { ApiError } from "../../../client/errors.ts";
import { type Bytes, fromBase64, toBase64, toUtf8 } from "../../../protocol/bytes.ts";
import { bytes, LoginRequest, text, tryDecode, withoutCertificate } from "../../../protocol/logins/ssh-formats.ts";
import { findHostKey, formatKeyLine, parseKeyLine } from "../../../protocol/logins/ssh-key-line.ts";
import type { SshChallenge } from "../../../protocol/wire/logins.ts";
import { clientFor } from "../../connection/connect.ts";
import { CliError } from "../../framework/errors.ts";
import type { Service } from "../broker/forward.ts";
import { privateSocket } from "../files.ts";
import { showNotice } from "../notice.ts";
import { readSized } from "./read.ts";
import { serveSockets, vaultUntil, withTap } from "./serve.ts";

/** The messages of the agent's protocol, each of which starts with its number. */
const FAILURE = Uint8Array.of(5);
const SUCCESS = Uint8Array.of(6);
const ListRequest = P.struct({ type: P.magic(P.U8, 11) });
const KeyList = P.struct({ type: P.magic(P.U8, 12), keys: P.array(P.U32BE, P.struct({ key: bytes, comment: bytes })) });
const SignRequest = P.struct({ type: P.magic(P.U8, 13), key: bytes, data: bytes, flags: P.U32BE });
const SignResponse = P.struct({ type: P.magic(P.U8, 14), signature: bytes });
const SessionBind = P.struct({
  type: P.magic(P.U8, 27),
  extension: P.magic(text, "session-bind@openssh.com"),
  hostKey: bytes,
  id: bytes,
  signature: bytes,
  isForwarding: P.bool,
});
/** This is OpenSSH's own limit. */
const MAX_MESSAGE_BYTES = 256 * 1024;

type Session = SshChallenge["session"];

export async function setUpSshAgent(services: readonly Service[], env: Map<string, string>): Promise<void> {
  if (process.platform === "win32") {
    throw new CliError(
      "usage",
      "SSH logins cannot be brokered on Windows, where Node has no Unix sockets.",
      "Use WSL.",
    );
  }
  // An agent that may not log in is told before the command starts.
  await Promise.all(services.map(({ id, vault }) => clientFor(vault.origin, vault.token).checkLogin(id)));

  const ownPath = env.get("SSH_AUTH_SOCK");
  const path = privateSocket("agent.sock");
  await serveSockets({ path }, (client, signal) => answerRequests(services, client, ownAgent(ownPath, signal), signal));
  env.set("SSH_AUTH_SOCK", path);
}

async function answerRequests(
  services: readonly Service[],
  client: Socket,
  askOwnAgent: Ask,
  signal: AbortSignal,
): Promise<void> {
  let session: Session;

  async function answer(request: Buffer): Promise<Uint8Array> {
    const bind = tryDecode(SessionBind, request);
    if (bind) {
      // A connection that has been forwarded is bound once more for each further server.
      const is_forwarded = bind.isForwarding || session !== undefined;
      session = {
        host_key: toBase64(bind.hostKey),
        id: toBase64(bind.id),
        signature: toBase64(bind.signature),
        is_forwarded,
      };
      // The user's own keys may be limited to some servers, so their agent must hear of it too.
      await askOwnAgent(request);
      return SUCCESS;
    }
    if (tryDecode(ListRequest, request)) return listKeys(services, session, await askOwnAgent(request));

    const signing = tryDecode(SignRequest, request);
    const service = signing && serviceFor(services, session, signing);
    return service ? signWith(service, { data: toBase64(signing.data), session }, signal) : askOwnAgent(request);
  }

  for (;;) client.write(bytes.encode((await answer(await readSized(client, MAX_MESSAGE_BYTES))) as Bytes));
}

/** A server allows only a few tries, so a key comes ahead of the user's own only where it is meant to be used. */
function listKeys(services: readonly Service[], session: Session, ownAnswer: Uint8Array): Uint8Array {
  const keysOf = (some: readonly Service[]) =>
    some.flatMap(({ publicKey = "", name }) => {
      const line = parseKeyLine(publicKey);
      return line ? [{ key: line.key, comment: toUtf8(`covault: ${name}`) }] : [];
    });
  const first = keysOf(services.filter((service) => listsHost(service, session)));
  const all = [...first, ...(tryDecode(KeyList, ownAnswer)?.keys ?? []), ...keysOf(services)];
  return KeyList.encode({ keys: [...new Map(all.map((one) => [toBase64(one.key), one])).values()] });
}

function listsHost({ broker }: Service, session: Session): boolean {
  return !!session && !!findHostKey(broker.host_keys ?? [], withoutCertificate(fromBase64(session.host_key)));
}

/** Several entries may have one key, for different servers or users. If none fits, the vault will say why. */
function serviceFor(
  services: readonly Service[],
  session: Session,
  { key, data }: { key: Bytes; data: Bytes },
): Service | undefined {
  const user = tryDecode(LoginRequest, data)?.user ?? "";
  const withKey = services.filter(({ publicKey }) => publicKey === formatKeyLine(key));
  const forHost = withKey.filter((service) => listsHost(service, session));
  return forHost.find(({ broker }) => broker.users?.includes(user) ?? true) ?? forHost[0] ?? withKey[0];
}

async function signWith(
  service: Service,
  challenge: Omit<SshChallenge, "auth">,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const vault = vaultUntil(signal, service);
  try {
    const { signature } = await withTap(service, signal, () => vault.proveToSsh(service.id, challenge));
    return SignResponse.encode({ signature: fromBase64(signature) });
  } catch (error) {
    // The protocol has no room for a reason, and ssh says only that permission was denied.
    if (error instanceof ApiError) showNotice(`"${service.name}" did not sign. ${error.message}`);
    return FAILURE;
  }
}

type Ask = (request: Buffer) => Promise<Uint8Array>;

/** An agent remembers sessions by connection, so each of ours has one of its own. With no agent, every request fails. */
function ownAgent(path: string | undefined, signal: AbortSignal): Ask {
  if (!path) return async () => FAILURE;
  const socket = connect({ path, signal }).on("error", () => undefined);
  return (request) => {
    socket.write(bytes.encode(request as Bytes));
    return readSized(socket, MAX_MESSAGE_BYTES).catch(() => FAILURE);
  };
}
