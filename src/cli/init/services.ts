// Decides which keys can go behind the broker. In doubt a key stays readable, because a wrong guess would break the app,
// or send the key to a host that it is not for.
import type { Assignment } from "../../importers/env/dotenv.ts";
import { BROKER_PRESETS, type KeyShapes } from "../../protocol/broker/presets.ts";
import { isPublicName } from "../../protocol/plain-settings.ts";
import type { Broker } from "../../protocol/wire/entries.ts";

export const KEY_FIELD = "key";

/** Anything shorter is a placeholder. */
const KEY = /^[\w:-]{20,}$/;

interface Service extends KeyShapes {
  preset: string;
  /** Its SDK may not read the variable for its address, so the app has to pass that in. */
  needsCode?: true;
}

/** The presets that need nothing but a key. Where a preset gives no shapes, a key is known by its variable alone. */
const SERVICES = Object.entries(BROKER_PRESETS)
  .filter(([, { settings, variables }]) => variables && settings.base_url && !settings.username_field)
  .map(([preset, { keys }]): Service => (keys ? { preset, ...keys } : { preset, likelyShape: KEY, needsCode: true }));

export interface Redirect {
  broker: Broker;
  /** The variable from which the SDK takes its address. There is none for a key that goes through the proxy. */
  urlVariable?: string;
  /** Set if the app may need a change, such as to pass that address to the SDK itself. */
  needsCode?: true;
  /** Set for a login whose URL has been pasted over its reference. */
  wasAgreed?: boolean;
}

type Variables = readonly Pick<Assignment, "name" | "value">[];

/**
 * Returns how to redirect the SDK that uses a key, or why that is unsafe, or undefined if the key is for no preset.
 * `files` has the variables of every env file, since an app may load them together.
 */
export function redirectFor(
  key: Assignment,
  own: Variables,
  files: readonly Variables[],
): Redirect | string | undefined {
  const candidates = SERVICES.filter((service) => isFor(service, key));
  const urlVariable = candidates[0] && variablesOf(candidates[0]).url;
  if (!urlVariable) return reasonForNoService(key);
  if (isPublicName(key.name)) return "it is meant for the browser";

  const sharesSdk = (other: Variables[number]): boolean =>
    SERVICES.some((service) => variablesOf(service).url === urlVariable && isFor(service, other));
  const rival = files.flat().find((other) => other.name !== key.name && other.value !== "" && sharesSdk(other));
  if (rival) return `${rival.name} may go to the same SDK, which has only one ${urlVariable}`;

  const detour = detourAround(urlVariable, files);
  if (detour && !candidates[0]?.needsCode) return `${detour.name} may send it somewhere else`;

  // Each file has to carry a key together with its address, or one file's key would meet another's address.
  for (const variables of files.filter((other) => other !== own)) {
    const otherKey = lastValue(variables, key.name);
    const fits = otherKey?.startsWith("cvt+broker://") || serviceOf(key.name, variables, urlVariable);
    const setsEither = otherKey !== undefined || lastValue(variables, urlVariable) !== undefined;
    if (setsEither && !fits) return `another env file sets ${key.name} or ${urlVariable} in its own way`;
  }

  const service = serviceOf(key.name, own, urlVariable);
  return service ? { ...redirectTo(service), urlVariable } : uncertainHost(urlVariable);
}

/** Like `redirectFor`, for a key whose calls the proxy catches at the service's own address. */
export function proxyFor(key: Assignment, own: Variables, files: readonly Variables[]): Redirect | string | undefined {
  const [candidate] = SERVICES.filter((service) => isFor(service, key));
  const urlVariable = candidate && variablesOf(candidate).url;
  if (!urlVariable) return reasonForNoService(key);
  const detour = detourAround(urlVariable, files);
  if (detour && !candidate.needsCode) return `${detour.name} may send it somewhere else`;

  // The key may meet any file's address, so all that are set must be its service's.
  const addresses = files.flat().filter(({ name, value }) => name === urlVariable && value !== "");
  const service = serviceOf(key.name, [...addresses, ...own], urlVariable);
  const agrees = (address: Variables[number]): boolean => serviceOf(key.name, [key, address], urlVariable) === service;
  return service && addresses.every(agrees) ? redirectTo(service) : uncertainHost(urlVariable);
}

function redirectTo({ preset, needsCode }: Service): Redirect {
  return { needsCode, broker: { ...BROKER_PRESETS[preset]?.settings, field: KEY_FIELD, preset } as Broker };
}

function reasonForNoService(key: Assignment): string | undefined {
  const preset = Object.values(BROKER_PRESETS).find(({ variables }) => variables?.key?.includes(key.name));
  return preset && `a broker for ${preset.label} needs more settings than a key`;
}

function uncertainHost(urlVariable: string): string {
  return `it is not certain which host it is for, going by its form and ${urlVariable}`;
}

/** Libraries built on an SDK have variables of their own, such as OPENAI_API_BASE, which would go around the broker. */
function detourAround(urlVariable: string, files: readonly Variables[]): Variables[number] | undefined {
  const otherAddress = new RegExp(`^${urlVariable.replace(/_BASE_URL$/, "")}_.*(URL|BASE|HOST|ENDPOINT)$`);
  return files.flat().find(({ name, value }) => name !== urlVariable && value && otherAddress.test(name));
}

/** Returns the service on which a file's key and its base URL agree. */
function serviceOf(keyVariable: string, variables: Variables, urlVariable: string): Service | undefined {
  const key = { name: keyVariable, value: lastValue(variables, keyVariable) ?? "" };
  const url = lastValue(variables, urlVariable) || process.env[urlVariable];
  return SERVICES.find((service) => {
    if (!KEY.test(key.value) || !isFor(service, key) || !service.likelyShape.test(key.value)) return false;
    if (!url) return !service.isGuest;
    // A new key has been pasted over the reference of an earlier run.
    if (url.startsWith("cvt+broker://")) return new RegExp(`-${service.preset}(-\\d+)?/url$`).test(url);
    return url.replace(/\/$/, "") === BROKER_PRESETS[service.preset]?.settings.base_url;
  });
}

function isFor(service: Service, { name, value }: Variables[number]): boolean {
  return variablesOf(service).keys.includes(name) || service.sureShape?.test(value) === true;
}

function variablesOf({ preset }: Service): { url?: string; keys: string[] } {
  const { url, key } = BROKER_PRESETS[preset]?.variables ?? {};
  return { url: url?.[0], keys: key ?? [] };
}

function lastValue(variables: Variables, name: string): string | undefined {
  return variables.findLast((variable) => variable.name === name)?.value;
}
