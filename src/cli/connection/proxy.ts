// Reaches a vault through the CONNECT tunnel of HTTPS_PROXY. The proxy learns the vault's host, and sees only TLS.
import type { ClientRequest } from "node:http";
import type { RequestOptions } from "node:https";
import type { Socket } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { checkServerIdentity } from "node:tls";
import { HttpsProxyAgent } from "https-proxy-agent";
import { getProxyForUrl } from "proxy-from-env";

/** The user's own proxy. `headers` has its login. */
export interface UserProxy {
  url: URL;
  headers: Record<string, string>;
}

/** Returns undefined if no variable names a proxy, or NO_PROXY names the target. */
export function userProxyFor(target: URL, setting = settingFor(target)): UserProxy | undefined {
  // Given a string, the library would parse it with a function that Node warns of.
  if (!setting || getProxyForUrl(target as unknown as string) === "") return undefined;

  const url = parseProxy(setting);
  if (!url.username && !url.password) return { url, headers: {} };
  const credentials = percentDecode(`${url.username}:${url.password}`);
  return { url, headers: { "Proxy-Authorization": `Basic ${Buffer.from(credentials).toString("base64")}` } };
}

/** The library's own answer would take a proxy with no scheme for one that speaks TLS. */
function settingFor({ protocol }: URL): string | undefined {
  const names = [protocol.replace(":", "_proxy"), "all_proxy"].flatMap((name) => [name, name.toUpperCase()]);
  return names.map((name) => process.env[name]).find(Boolean);
}

/** Returns the options that send a request through the proxy, or none if NO_PROXY names the target. */
export function proxyOptions(setting: string, target: URL, signal: AbortSignal | undefined): RequestOptions {
  const proxy = userProxyFor(target, setting);
  if (!proxy) return {};

  const hostWithoutBrackets = target.hostname.replace(/^\[|\]$/g, "");
  return {
    // The agent gets the origin alone, because it prints its URL when DEBUG is set.
    agent: new Tunnel(proxy.url.origin, { headers: proxy.headers, signal }),
    // For a vault that is named by its address, the agent would check the certificate against the proxy's name.
    checkServerIdentity: (_name, certificate) => checkServerIdentity(hostWithoutBrackets, certificate),
  };
}

function parseProxy(setting: string): URL {
  const text = setting.includes("://") ? setting : `http://${setting}`;
  if (!/^https?:/i.test(text) || !URL.canParse(text)) throw proxyError("not an http:// or https:// URL");
  return new URL(text);
}

/** Reports the proxy's failures as the proxy's. The library passes a refusal on as if the vault had sent it. */
class Tunnel extends HttpsProxyAgent<string> {
  override async connect(
    request: ClientRequest,
    options: Parameters<HttpsProxyAgent<string>["connect"]>[1],
  ): Promise<Socket> {
    let status: number | undefined;
    request.once("proxyConnect", (reply: { statusCode: number }) => {
      status = reply.statusCode;
    });
    const socket = await super.connect(request, options).catch((error: NodeJS.ErrnoException) => {
      throw proxyError(error.code ?? "no answer");
    });
    if (status !== 200) throw proxyError(`the proxy answered ${status}`);
    return socket;
  }
}

/** The client shows an error's code and nothing else. The setting is never quoted, since it may hold a password. */
function proxyError(problem: string): Error {
  const code = `HTTPS_PROXY: ${problem}`;
  return Object.assign(new Error(code), { code });
}
