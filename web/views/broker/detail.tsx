// The part of an entry's page that says what its broker does, and how an agent uses it.
import type { VNode } from "preact";
import { presetNamed, presetNameOf } from "../../../src/protocol/broker/presets.ts";
import { isLogin } from "../../../src/protocol/broker/settings.ts";
import { parseKeyLine } from "../../../src/protocol/logins/ssh-key-line.ts";
import type { Broker, EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { brokerFacts } from "../../text/broker.ts";
import { Copyable } from "../../ui/copy.tsx";
import { Facts, Section } from "../../ui/layout.tsx";
import { BrokerTrial } from "./trial.tsx";

interface DetailProps {
  entry: EntryMeta;
  broker: Broker;
}

export function BrokerDetail({ entry, broker }: DetailProps): VNode {
  const isReadable = entry.field_kinds[entry.field_names.indexOf(broker.field)] === "plain";
  return (
    <>
      <Section title="Broker">
        <Facts facts={brokerFacts(broker)} />
        {isReadable && <ReadableWarning />}
        {entry.public_key && (
          <>
            <p class="muted">Add this line to authorized_keys on each server:</p>
            <Copyable what="public key" text={entry.public_key} />
          </>
        )}
        {isLogin(broker) ? <HowToLogIn entry={entry} broker={broker} /> : <HowToCall entry={entry} broker={broker} />}
      </Section>
      {!isLogin(broker) && <BrokerTrial entryId={entry.id} broker={broker} />}
    </>
  );
}

export function HowToLogIn({ entry, broker }: DetailProps): VNode {
  const program = broker.auth === "ssh" ? sshCommand(broker) : "psql";
  return (
    <>
      <p class="muted">Logging in takes a share or a lease. All-access alone is not enough. The command is:</p>
      <Copyable what="command" text={`covault run --broker ${shellWord(entry)} -- ${program}`} />
      {broker.auth === "postgres" && (
        <>
          <p class="muted">For a program that reads a URL, set its variable to this, and start it with covault run:</p>
          <Copyable what="reference" text={`cvt+broker://${entry.id}/url`} />
        </>
      )}
    </>
  );
}

/** A word that no shell changes, and that ssh cannot take for an option. */
const PLAIN_USER = /^\w[\w.-]*$/;
/** HOST or HOST:PORT. known_hosts puts brackets around a host that has a port. */
const PLAIN_SERVER = /^(?:(\w[\w.-]*)|\[(\w[\w.-]*)\])(?::(\d{1,5}))?$/;

/** Names the user and the server where there is only one. A host key's comment is free text, and may be neither. */
function sshCommand({ users = [], host_keys = [] }: Broker): string {
  const servers = host_keys.map((line) => parseKeyLine(line)?.comment ?? "");
  const [user = "USER"] = PLAIN_USER.exec(onlyOne(users)) ?? [];
  const [, bare, bracketed, port] = PLAIN_SERVER.exec(onlyOne(servers)) ?? [];
  return `ssh ${port ? `-p ${port} ` : ""}${user}@${bare ?? bracketed ?? "HOST"}`;
}

/** Returns the text that they all are, or else an empty one. */
function onlyOne([first = "", ...others]: readonly string[]): string {
  return others.every((other) => other === first) ? first : "";
}

function HowToCall({ entry, broker }: DetailProps): VNode {
  return (
    <>
      <p class="muted">To run a program that uses the service and never holds the secret:</p>
      <Copyable what="command" text={runCommand(entry, broker)} />
      {broker.auth !== "aws" && (
        <>
          <p class="muted">Or an agent sets its SDK's base URL to this, and the API key to its own token:</p>
          <Copyable what="base URL" text={`${location.origin}/broker/${entry.id}`} />
        </>
      )}
    </>
  );
}

export function ReadableWarning(): VNode {
  return (
    <p class="notice warn">
      The field with the secret is readable, so agents can also fetch it. Make it use-only to keep it in the vault.
    </p>
  );
}

/** Without a preset, the CLI cannot know which variables the program reads, so the command has to name them. */
function runCommand(entry: EntryMeta, broker: Broker): string {
  const toolsAreKnown = presetNamed(presetNameOf(broker)) || broker.auth === "aws";
  if (toolsAreKnown) return `covault run --broker ${shellWord(entry)} -- COMMAND`;
  return `BASE_URL=cvt+broker://${entry.id}/url API_KEY=cvt+broker://${entry.id}/key covault run -- COMMAND`;
}

/** The command gets pasted into a shell, so a name that any shell could misread gives way to the id. */
function shellWord({ id, name }: EntryMeta): string {
  if (!/^[a-z][\w .-]*$/i.test(name)) return String(id);
  return name.includes(" ") ? `"${name}"` : name;
}
