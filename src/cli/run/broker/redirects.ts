// Remembers where a service has redirected its clients to, outside its own address. A request for one of those places
// is passed on without the stand-in key, where any other that has the key would be refused.
import type { Passing } from "../proxy/direct.ts";
import type { Service } from "./forward.ts";
import { RecentMap } from "./recent.ts";
import { headerHoldsKey } from "./stand-in.ts";

export class Redirects {
  /** By host and path, since a request on gh's socket does not say which scheme it had. */
  readonly #targets = new RecentMap<string, URL>();
  readonly #services: readonly Service[];

  constructor(services: readonly Service[]) {
    this.#services = services;
  }

  add(location: string, from?: URL): void {
    if (!URL.canParse(location, from?.href)) return;
    const url = new URL(location, from);
    if (/^https?:$/.test(url.protocol)) this.#targets.set(url.host + url.pathname, new URL(url.origin));
  }

  /** Returns undefined if no client was redirected there. */
  originOf(host: string, path: string): URL | undefined {
    return this.#targets.get(host + path);
  }

  /** Returns how to pass on a request that follows a redirect to `origin`. Its answer may be another. */
  passingTo(origin: URL): Passing {
    return {
      omits: (value) => this.#services.some(({ key, broker }) => headerHoldsKey(value, key, broker)),
      onRedirect: (location) => this.add(location, origin),
    };
  }
}
