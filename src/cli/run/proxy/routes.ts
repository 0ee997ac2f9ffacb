// Decides which calls the proxy hands to the broker, and for which entry.
import type { IncomingMessage } from "node:http";
import { gitServiceOf, graphqlServiceOf } from "../../../protocol/broker/git-service.ts";
import { headerOf, SECRET_PLACEHOLDER } from "../../../protocol/broker/settings.ts";
import { isSecretName } from "../../../protocol/secret-names.ts";
import { isGitPath, type Service } from "../broker/forward.ts";
import { Refusal } from "../broker/refusal.ts";
import { holdsKey } from "../broker/stand-in.ts";

/** These end like the name of a secret, and are none. */
const NO_CREDENTIAL = /idempotency|^sec-websocket-|^proxy-/;
/** A query has tokens for paging too, so only these names count there. */
const CREDENTIAL_PARAMETER = /^(key|api_?key|(access_|private_)?token|client_secret|sig|(x-\w+-)?signature)$/i;

/** An address at which an entry's service is found. */
export interface Route {
  service: Service;
  base: URL;
  /** Set if the address is one of the entry's further hosts. */
  host?: string;
  /** Set if only some of the paths under the address belong to the entry. */
  takes?(path: string): boolean;
}

export function routesOf(service: Service): Route[] {
  const { base_url, hosts = [] } = service.broker;
  // A client writes its key where the placeholder is, so the route ends before that segment.
  const [beforeSecret = "", afterSecret] = base_url.split(SECRET_PLACEHOLDER);
  const base = new URL(afterSecret === undefined ? base_url : beforeSecret.replace(/[^/]*$/, ""));
  const gitUrl = gitServiceOf(service.broker).base_url;
  const graphqlUrl = graphqlServiceOf(service.broker).base_url;
  return [
    { service, base },
    ...hosts.map((host): Route => ({ service, host, base: new URL(`https://${host}`) })),
    ...(gitUrl === base_url ? [] : [{ service, base: new URL(gitUrl), takes: isGitPath }]),
    ...(graphqlUrl === base_url ? [] : [{ service, base: new URL(graphqlUrl), takes: isGraphqlPath }]),
  ];
}

function isGraphqlPath(path: string): boolean {
  return path.endsWith("/api/graphql");
}

export function fits(route: Route, path: string): boolean {
  return `${path}/`.startsWith(pathOf(route)) && (route.takes?.(path) ?? true);
}

/** Whether two routes take the same calls, so that only a key can tell them apart. */
export function areRivals(one: Route, other: Route): boolean {
  const isSameAddress = one.base.origin === other.base.origin && pathOf(one) === pathOf(other);
  return one.service !== other.service && isSameAddress && one.takes === other.takes;
}

function pathOf({ base }: Route): string {
  return base.pathname.replace(/\/?$/, "/");
}

/**
 * `routes` are those of the host that was called, and `form` is the body if it is a small form. Returns undefined for a call
 * that goes to the real host.
 */
export function chooseRoute(routes: readonly Route[], request: IncomingMessage, form: string): Route | undefined {
  const [path = "", ...queryParts] = (request.url ?? "").split("?");
  const fitting = routes.filter((route) => fits(route, path)).toSorted((a, b) => pathOf(b).length - pathOf(a).length);

  const hasKeyOf = ({ service }: Route): boolean => holdsKey(request, form, service.key, service.broker);
  const named = fitting.find(hasKeyOf);
  if (named) return named;
  const misplaced = routes.find(hasKeyOf)?.service;
  if (misplaced) throw new Refusal(403, `"${misplaced.name}" is brokered only under ${misplaced.broker.base_url}.`);

  // Where the secret goes in the path, a call that lacks the stand-in key has another in its place.
  const [nearest, next] = fitting.filter(({ service }) => service.broker.auth !== "path");
  const parameters = `${queryParts.join("?")}&${form}`;
  if (!nearest || hasOwnCredential(request, parameters, nearest.service)) return undefined;
  if (next && areRivals(nearest, next)) {
    const names = `"${nearest.service.name}" and "${next.service.name}"`;
    throw new Refusal(401, `${names} have the same address. Send the stand-in key of the one that you mean.`);
  }
  return nearest;
}

function hasOwnCredential({ headers }: IncomingMessage, parameters: string, { broker }: Service): boolean {
  const entryHeader = headerOf(broker).header.toLowerCase();
  const inHeader = Object.entries(headers).some(([name, value]) => {
    // A client whose key is empty may still send the scheme.
    if (/^(bearer|token|basic)?$/i.test(String(value))) return false;
    return name === entryHeader || (isSecretName(name) && !NO_CREDENTIAL.test(name));
  });
  const inParameter = [...new URLSearchParams(parameters)].some(
    ([name, value]) => value !== "" && (name === broker.param || CREDENTIAL_PARAMETER.test(name)),
  );
  return inHeader || inParameter;
}
