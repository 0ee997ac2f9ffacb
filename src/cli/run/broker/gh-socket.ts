// The socket to which gh sends every request, whatever its host. Those for the entry go to the broker. One that follows a
// redirect, as to a job's log or a release's file, goes straight to its host, with neither the secret nor the stand-in key.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Direct } from "../proxy/direct.ts";
import { fits, routesOf } from "../proxy/routes.ts";
import { admit, hostHeaderOf, readSmallForm } from "./admit.ts";
import { codeOf, forward, isGitPath, type Service } from "./forward.ts";
import { serve, startServer } from "./listener.ts";
import { exemptionsIn } from "./no-proxy.ts";
import { Redirects } from "./redirects.ts";
import { Refusal } from "./refusal.ts";

type Env = Map<string, string>;

/** `apiUrl` is the address by which gh knows the service. */
export async function listenForGh(service: Service, socket: string, apiUrl: string, env: Env): Promise<void> {
  const asGhKnowsIt = { ...service, broker: { ...service.broker, preset: "github", base_url: apiUrl } };
  const routes = routesOf(asGhKnowsIt).filter(({ takes }) => takes !== isGitPath);
  const redirects = new Redirects([service]);
  let direct: Promise<Direct> | undefined;

  async function follow(target: URL, request: IncomingMessage, response: ServerResponse): Promise<void> {
    direct ??= openDirect(env);
    await (await direct).call(target, request, response, redirects.passingTo(target)).catch((error) => {
      throw new Refusal(502, `gh was redirected to ${target.host}, which could not be reached (${codeOf(error)}).`);
    });
  }

  serve(await startServer({ path: socket }), async (request, response) => {
    const host = hostHeaderOf(request);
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
  const { userRoots } = await import("../proxy/trust.ts");
  return new Direct(userRoots(env), exemptionsIn(env));
}
