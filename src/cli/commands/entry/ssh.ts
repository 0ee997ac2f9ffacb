// `covault entry ssh`: sets an entry up to log in to some SSH servers, with a key that the vault makes or is given.
import { readFileSync } from "node:fs";
import { changes } from "../../../client/changes.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import { scopeList } from "../../arguments.ts";
import { park } from "../../connection/approval.ts";
import { connect } from "../../connection/connect.ts";
import { command, PROFILE } from "../../framework/command.ts";
import { CliError, misuse } from "../../framework/errors.ts";
import { readSecret } from "../../framework/input.ts";
import { note, print } from "../../framework/output.ts";
import { ASK_LOGINS } from "./broker-flags.ts";
import { isUnusedName } from "./edit.ts";

export const entrySsh = command({
  summary: "Let agents log in to SSH servers with a key that stays in the vault",
  args: "ENTRY HOST...",
  more: `HOST is a name as ssh takes it, or NAME:PORT. Its keys come from known_hosts. The hosts replace any that the
entry had. Its key, its users and its need for a tap stay, unless an option changes them. The entry is created if need
be, and the vault makes a key unless it has one or is given one. This prints the public half, for authorized_keys.

  covault entry ssh Deploy web1.example.com web2.example.com --users deploy --scopes Coder`,
  options: {
    users: { takes: "LIST", text: `The only users that it logs in as. "" allows any, as a new entry does` },
    ...ASK_LOGINS,
    "no-ask": { text: "Let logins go without a tap" },
    "key-file": { takes: "FILE", text: "Store this Ed25519 or RSA key. A passphrase comes from stdin or a prompt" },
    field: { takes: "FIELD", text: "The field for the key (default: the one in use, or else private_key)" },
    "known-hosts": { takes: "FILE", text: "Look the hosts up in this file, and not where ssh would" },
    scopes: { takes: "LIST", text: "Who reaches the entry" },
    ...PROFILE,
  },
  async run(options, entry, ...hosts) {
    if (options["ask-logins"] && options["no-ask"]) throw misuse("--ask-logins and --no-ask contradict each other.");
    const { hostKeysOf } = await import("./known-hosts.ts");
    const host_keys = hosts.flatMap((host) => hostKeysOf(host, options["known-hosts"]));
    const given = options["key-file"] === undefined ? undefined : await readKeyFile(options["key-file"]);

    const client = connect(options);
    const scopes = options.scopes === undefined ? undefined : await scopeList(client, options.scopes);
    const before = (await isUnusedName(client, entry)) ? undefined : await client.getEntry(await client.idOf(entry));
    // Listing a server's new key must not lift a limit by the way.
    const kept = before?.broker?.auth === "ssh" ? before.broker : undefined;
    const field = options.field ?? kept?.field ?? "private_key";
    const broker: Broker = { ...kept, auth: "ssh", base_url: "", field, host_keys };
    if (options.users !== undefined) broker.users = options.users ? options.users.split(",") : undefined;
    if (options["ask-logins"]) broker.ask = [{}];
    if (options["no-ask"]) broker.ask = undefined;

    const hasKey = given !== undefined || Object.hasOwn(before?.fields ?? {}, field);
    const key = hasKey ? { [field]: { use_only: true as const, value: given } } : {};
    const settings = { fields: { ...before?.fields, ...key }, broker, scopes, make_key: !hasKey || undefined } as const;
    const change = before
      ? changes.updateEntry(before.id, { ...settings, version: before.version })
      : changes.createEntry({ ...settings, name: entry });

    const { public_key = "" } = await park(client, change);
    if (given) note("The key is in the vault. An agent can still read its file, until you delete that.");
    if (!hasKey) note("The vault has made a key. Add this line to authorized_keys on each server:");
    print(public_key);
  },
});

/** Returns the key as the vault takes it: in OpenSSH's format, with no passphrase. */
async function readKeyFile(path: string): Promise<string> {
  const { default: sshpk } = await import("sshpk");
  const text = readFileSync(path, "utf8");
  function convert(passphrase?: string): string | undefined {
    try {
      return sshpk.parsePrivateKey(text, "auto", { passphrase }).toString("openssh");
    } catch (error) {
      // The library's message may quote the file.
      if (error instanceof sshpk.KeyEncryptedError) return undefined;
      if (passphrase) throw new CliError("usage", "The passphrase does not open the key.", "Try again.");
      throw new CliError("usage", "--key-file is not a private SSH key.", "Give the file that has no .pub at its end.");
    }
  }
  return convert() ?? convert(await readSecret("key's passphrase")) ?? "";
}
