// Starts the listeners and the proxy for a run, and points its environment at them: `--broker`, `--proxy` and the
// cvt+broker:// references.

import { TapWaiter } from "../../../client/waiting.ts";
import { BROKER_PRESETS, type Preset, presetNamed, presetNameOf, type Tool } from "../../../protocol/broker/presets.ts";
import { carriesCalls, SECRET_PLACEHOLDER } from "../../../protocol/broker/settings.ts";
import { BROKER_SCHEME, parseReference, REFERENCE_SCHEME } from "../../../protocol/references.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import { callWaitMs } from "../../connection/approval.ts";
import { type Credentials, clientFor } from "../../connection/connect.ts";
import { CliError } from "../../framework/errors.ts";
import { note } from "../../framework/output.ts";
import { setUpAws } from "./aws.ts";
import type { Service } from "./forward.ts";
import { nameHostToGh, setUpGh } from "./gh.ts";
import { servesGit, setUpGit } from "./git.ts";
import { listenOnPort } from "./listener.ts";
import { exemptLoopbackFromProxy } from "./no-proxy.ts";
import { setUpNpm, setUpNpmForProxy } from "./npm.ts";
import { newStandInKey } from "./stand-in.ts";

/** `{{ cvt+broker://ENTRY/url }}`. The group is the reference. */
const BROKER_PLACEHOLDER = /\{\{[ \t]*(cvt\+broker:\/\/[^\n{}]*?)[ \t]*\}\}/g;

type Listening = Service & { url: string };
type Open = (entry: string | number) => Promise<Listening>;

export interface Brokering {
  /** The names or ids that were given to --broker. */
  entries: readonly string[];
  /** The command's environment, which is changed in place. */
  env: Map<string, string>;
  /** The variables of the env files. One that is filled in is changed here too, since it may hold other placeholders. */
  fromFiles: Map<string, string>;
  /** Whether calls to the services' own addresses are brokered too. */
  proxy: boolean;
  credentials(): Credentials;
}

export async function setUpBrokers({ entries, env, fromFiles, proxy, credentials }: Brokering): Promise<void> {
  const open = opener(credentials, env);
  const setBy = await fillReferences(env, fromFiles, open);
  const referenced = new Set(setBy.values());
  const named = new Set<Listening>();
  for (const entry of entries) named.add(await open(entry));
  const all = [...new Set([...named, ...referenced])];

  const proxied = proxy ? all.filter(canBeProxied) : [];
  for (const service of named) {
    // Entries for one address have the same variables, so one that has a reference of its own makes do with that.
    const hasTwin = proxied.some((other) => other !== service && other.broker.base_url === service.broker.base_url);
    if (hasTwin && referenced.has(service)) continue;
    for (const [name, value] of proxied.includes(service) ? variablesUnderProxy(service) : variablesOf(service)) {
      const other = setBy.get(name);
      if (other && other !== service) throw collision(other, service, `set ${name}`);
      setBy.set(name, service);
      env.set(name, value);
    }
  }

  const [anyService] = all;
  if (!anyService) return;
  const { token } = anyService.vault;
  if (typeof token === "string") warnOfToken(token, env);
  exemptLoopbackFromProxy(env);
  await setUpTools(
    [...named].filter((service) => !proxied.includes(service)),
    env,
  );
  if (proxied.length === 0) return;

  function proxiedFor(tool: Tool): Service[] {
    return proxied.filter((service) => named.has(service) && knownPresetOf(service.broker)?.tools?.includes(tool));
  }
  await setUpGhUnderProxy(proxiedFor("gh"), env);
  setUpNpmForProxy(proxiedFor("npm"), env);
  // Making certificates takes a library, which a run without the proxy should not wait for.
  const { setUpProxy } = await import("../proxy/setup.ts");
  await setUpProxy(proxied, env);
}

/** Any other entry is set up as it is without --proxy. */
function canBeProxied({ broker }: Service): boolean {
  return carriesCalls(broker) && broker.base_url.startsWith("https://");
}

/** A CI job often has the token under a second name. That may be meant, so the variable stays. */
function warnOfToken(token: string, env: ReadonlyMap<string, string>): void {
  for (const [name, value] of env) {
    if (!value.includes(token)) continue;
    note(`${name} holds the vault's token, and the command inherits it.`, "Unset it, unless the command needs it.");
  }
}

/** Returns a function that starts an entry's listener, once however often and by whichever name it is asked for. */
function opener(credentials: () => Credentials, env: ReadonlyMap<string, string>): Open {
  const known = new Map<string | number, Listening>();
  return async (entry) => {
    const alreadyOpen = known.get(entry);
    if (alreadyOpen) return alreadyOpen;

    const { url, token } = credentials();
    const client = clientFor(url, token);
    const { id, name, broker, public_key: publicKey } = await client.findEntry(entry);
    if (!broker) throw new CliError("not_found", `"${name}" has no broker.`, "Ask the vault's owner to set one up.");

    const waiter = new TapWaiter(client, callWaitMs());
    const service = {
      id,
      name,
      broker,
      publicKey,
      key: newStandInKey(),
      vault: { origin: client.origin, token },
      waiter,
    };
    const listening = known.get(id) ?? { ...service, url: await localUrlFor(service, env) };
    known.set(id, listening);
    known.set(entry, listening);
    return listening;
  };
}

/** AWS's credentials and SSH's logins have no address that a reference could give. */
async function localUrlFor(service: Service, env: ReadonlyMap<string, string>): Promise<string> {
  if (carriesCalls(service.broker)) return listenOnPort(service);
  if (service.broker.auth !== "postgres") return "";
  const { startRelay } = await import("../logins/postgres-relay.ts");
  return startRelay(service, env);
}

/** Replaces each reference, and returns the entry that each changed variable now belongs to. */
async function fillReferences(
  env: Map<string, string>,
  fromFiles: Map<string, string>,
  open: Open,
): Promise<Map<string, Listening>> {
  const setBy = new Map<string, Listening>();

  async function resolve(name: string, text: string): Promise<string> {
    const reference = parseReference(text.replace(BROKER_SCHEME, REFERENCE_SCHEME));
    if (reference?.field !== "url" && reference?.field !== "key") {
      const message = `The reference in ${name} is not cvt+broker://ENTRY/url or cvt+broker://ENTRY/key.`;
      throw new CliError("usage", message, "In a name, write / as %2F and % as %25.");
    }
    const service = await open(reference.entry);
    if (!service.url) {
      const purpose = service.broker.auth === "ssh" ? "logs in to SSH" : "hands out AWS credentials";
      const message = `The reference in ${name} is to "${service.name}", which ${purpose} and carries no calls.`;
      throw new CliError("usage", message, "Name the entry with --broker.");
    }
    setBy.set(name, service);
    return service[reference.field];
  }

  for (const [name, text] of env) {
    if (text.startsWith(BROKER_SCHEME)) {
      env.set(name, await resolve(name, text));
    } else if (fromFiles.get(name) === text) {
      let filled = text;
      for (const [placeholder, reference = ""] of text.matchAll(BROKER_PLACEHOLDER)) {
        filled = filled.replace(placeholder, await resolve(name, reference));
      }
      env.set(name, filled);
      fromFiles.set(name, filled);
    }
  }
  return setBy;
}

function presetOf({ name, broker }: Service): Pick<Preset, "variables" | "tools"> {
  if (broker.auth === "aws" || broker.auth === "postgres" || broker.auth === "ssh") return { tools: [broker.auth] };
  const preset = knownPresetOf(broker);
  if (preset) return preset;
  const message = `"${name}" has no preset that this version knows, so --broker cannot tell what to set up.`;
  const hint =
    "For an HTTPS service, add --proxy. Or set the program's own variables to cvt+broker://ENTRY/url and cvt+broker://ENTRY/key.";
  throw new CliError("usage", message, hint);
}

function knownPresetOf(broker: Broker): Preset | undefined {
  const name = presetNameOf(broker);
  if (name !== undefined) return presetNamed(name);
  const baseUrl = broker.base_url.replace(/\/$/, "");
  const preset = Object.values(BROKER_PRESETS).find(({ settings }) => settings.base_url === baseUrl);
  // The vault sends git to its own host only for an entry that names its preset.
  return preset && { ...preset, tools: preset.tools?.filter((tool) => tool !== "git") };
}

function variablesOf(service: Listening): Map<string, string> {
  const { url = [], key = [] } = presetOf(service).variables ?? {};
  const variables = new Map<string, string>();
  for (const name of url) variables.set(name, service.url);
  for (const name of key) variables.set(name, service.key);
  return variables;
}

/** An SDK is told the service's address only if it would not go there by itself. */
function variablesUnderProxy({ broker, key }: Service): Map<string, string> {
  const preset = knownPresetOf(broker);
  const isDefault = preset?.settings.base_url === broker.base_url.replace(/\/$/, "") && !preset.keys?.isGuest;
  const variables = new Map((preset?.variables?.key ?? []).map((name) => [name, key]));
  const address = broker.base_url.replace(SECRET_PLACEHOLDER, key);
  for (const name of isDefault ? [] : (preset?.variables?.url ?? [])) variables.set(name, address);
  return variables;
}

/** On macOS, a Go program trusts only the system's roots. So there gh keeps its socket. */
async function setUpGhUnderProxy([forGh]: readonly Service[], env: Map<string, string>): Promise<void> {
  if (!forGh) return;
  if (process.platform === "darwin") await setUpGh(forGh, env);
  else nameHostToGh(new URL(forGh.broker.base_url).host.replace(/^api\./, ""), forGh, env);
}

async function setUpTools(services: readonly Listening[], env: Map<string, string>): Promise<void> {
  function servicesFor(tool: Tool): Listening[] {
    return services.filter((service) => presetOf(service).tools?.includes(tool));
  }

  const forGit = servicesFor("git").filter(servesGit);
  if (forGit.length > 0) await setUpGit(forGit, env);

  // Two entries for gh have already collided over its token.
  const [forGh] = servicesFor("gh");
  if (forGh) await setUpGh(forGh, env);

  const [forNpm, another] = servicesFor("npm");
  if (forNpm && another) throw collision(forNpm, another, "be npm's registry");
  if (forNpm) await setUpNpm(forNpm, env);

  const [forAws, rival] = servicesFor("aws");
  if (forAws && rival) {
    const message = `Collision: "${forAws.name}" and "${rival.name}" would both give AWS credentials.`;
    throw new CliError("conflict", message, "Keep one.");
  }
  if (forAws) await setUpAws(forAws, env);

  const [forPostgres, otherDatabase] = servicesFor("postgres");
  if (forPostgres && otherDatabase) throw collision(forPostgres, otherDatabase, "set PGHOST");
  if (forPostgres) (await import("../logins/postgres-relay.ts")).setLibpqVariables(forPostgres.url, env);

  const forSsh = servicesFor("ssh");
  if (forSsh.length > 0) await (await import("../logins/ssh-agent.ts")).setUpSshAgent(forSsh, env);
}

function collision(first: Service, second: Service, what: string): CliError {
  const message = `Collision: "${first.name}" and "${second.name}" would both ${what}.`;
  return new CliError(
    "conflict",
    message,
    "Keep one, and reach the other by cvt+broker:// references in other variables.",
  );
}
