// The socket to which gh sends every request, whatever its host. Those for the entry go to the broker. One that follows a
// redirect, as to a job's log or a release's file, goes straight to its host, with neither the secret nor the stand-in key.
import type { IncomingMessage, ServerResponse } from "node:http";
import { atEndOfRun } from "../cleanup.ts";
import type { Direct } from "../proxy/direct.ts";
import { fits, routesOf } from "../proxy/routes.ts";
import { admit, readSmallForm } from "./admit.ts";
import { codeOf, forward, isGitPath, type Service } from "./forward.ts";
import { serve, startServer } from "./listener.ts";
import { Redirects } from "./redirects.ts";
import { Refusal } from "./refusal.ts";
import { headerHoldsKey } from "./stand-in.ts";

type Env = Map<string, string>;

/** `apiUrl` is the address by which gh knows the service. */
export async function listenForGh(service: Service, socket: string, apiUrl: string, env: Env): Promise<void> {
  const asGhKnowsIt = { ...service, broker: { ...service.broker, preset: "github", base_url: apiUrl } };
  const routes = routesOf(asGhKnowsIt).filter(({ takes }) => takes !== isGitPath);
  const redirects = new Redirects();
  let direct: Promise<Direct> | undefined;

  async function follow(target: URL, request: IncomingMessage, response: ServerResponse): Promise<void> {
    direct ??= openDirect(env);
    const omits = (value: string): boolean => headerHoldsKey(value, service.key, service.broker);
    const passing = { omits, onRedirect: (location: string) => redirects.add(location, target) };
    await (await direct).call(target, request, response, passing).catch((error) => {
      throw new Refusal(502, `gh was redirected to ${target.host}, which could not be reached (${codeOf(error)}).`);
    });
  }

  serve(await startServer({ path: socket }), async (request, response) => {
    const host = request.headers.host?.toLowerCase().replace(/:443$/, "") ?? "";
    const [path = ""] = (request.url ?? "").split("?");
    const route = routes.find((one) => one.base.host === host && fits(one, path));
    const target = redirects.originOf(host, path);
    if (target && !route) return follow(target, request, response);

    const admission = { form: await readSmallForm(request), needsKey: true };
    const call = admit(request, route?.base ?? new URL(apiUrl), service, admission);
    const onRedirect = (location: string): void => redirects.add(location);
    await forward(service, { ...call, host: route?.host, onRedirect }, request, response);
  });
}

/** Few runs need this, so it is loaded when the first redirect is followed. */
async function openDirect(env: Env): Promise<Direct> {
  const { Direct } = await import("../proxy/direct.ts");
  const { anyOf, userRoots } = await import("../proxy/trust.ts");
  const direct = new Direct(anyOf(userRoots(env)));
  atEndOfRun(() => direct.close());
  return direct;
}
