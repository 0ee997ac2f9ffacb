// A mock of Cloudflare on loopback: as much of its API as a deploy uses, and an edge that runs the uploaded Workers in workerd.
import { join } from "node:path";
import { Miniflare } from "miniflare";
import { onTestFinished } from "vitest";
import { Api, ok } from "./api.ts";
import { Authenticator } from "./authenticator.ts";
import { scratchFolder } from "./commands.ts";
import { LONG_DATABASE_TIMEOUT } from "./hosts.ts";
import { mockServer, sendJson } from "./mock-server.ts";

export const CLOUDFLARE_API_TOKEN = "cloudflare-token";

class Refusal {
  constructor(status, code, message) {
    Object.assign(this, { status, code, message });
  }
}

const NOT_FOUND = new Refusal(404, 10007, "not found");

export async function mockCloudflare() {
  const cloudflare = new MockCloudflare();
  const { url, seen } = await mockServer((call, response) => {
    cloudflare.answer(call, response).catch((error) => response.writeHead(500).end(String(error)));
  });
  onTestFinished(() => Promise.all([...cloudflare.workers.values()].map(({ runtime }) => runtime?.dispose())));
  return Object.assign(cloudflare, { url, seen });
}

class MockCloudflare {
  /** Only the first account can be deployed to. */
  accounts = [{ id: "account-1", name: "Acme" }];
  subdomain = "acme";
  workers = new Map();
  buckets = new Set();
  /** The Worker's name for each custom domain. */
  domains = new Map();
  /** API paths that match this answer 500. */
  failing = undefined;
  /** The edge gives these replies, each a `[status, text]`, before it lets a request reach a Worker. */
  edgeReplies = [];
  #storage = scratchFolder();
  #version;

  secretsOf(name = "covault") {
    const secrets = this.workers.get(name).bindings.filter(({ type }) => type === "secret_text");
    return Object.fromEntries(secrets.map(({ name, text }) => [name, text]));
  }

  /** The address on loopback that stands for an https URL. via-mock-edge.mjs does the same in another process. */
  edgeUrl(url) {
    return url.replace("https://", `${this.url}/edge/`);
  }

  /** Enrols a hardware key with the link that a deploy printed. */
  async setUpFrom(output) {
    const [, origin, code] = [...output.matchAll(/(https:\S+)\/#setup=(\w+)/g)].at(-1);
    const vault = new Api(this.edgeUrl(origin));
    const reply = await vault.enrol(code, new Authenticator(origin));
    vault.owner = { ...ok(reply).agent, token: reply.body.token, key: reply.key };
    return vault;
  }

  async upload(name, metadata, script) {
    const before = this.workers.get(name);
    const isKept = (old) =>
      metadata.keep_bindings?.includes(old.type) && !metadata.bindings.some((binding) => binding.name === old.name);
    const bindings = [...(before?.bindings.filter(isKept) ?? []), ...metadata.bindings];
    const migration_tag = metadata.migrations?.new_tag ?? before?.migration_tag;
    this.workers.set(name, { ...before, metadata, script, bindings, migration_tag });
    await this.#restart(name);
  }

  async deleteSecret(name, secret) {
    const worker = this.workers.get(name);
    worker.bindings = worker.bindings.filter((binding) => binding.name !== secret);
    await this.#restart(name);
  }

  async #restart(name) {
    const worker = this.workers.get(name);
    await worker.runtime?.dispose();
    const objects = worker.bindings.filter(({ type }) => type === "durable_object_namespace");
    worker.runtime = new Miniflare({
      cf: false,
      compatibilityDate: worker.metadata.compatibility_date,
      compatibilityFlags: worker.metadata.compatibility_flags,
      modules: [{ type: "ESModule", path: "worker.js", contents: worker.script }],
      bindings: { ...LONG_DATABASE_TIMEOUT, ...this.secretsOf(name) },
      durableObjects: Object.fromEntries(objects.map((o) => [o.name, { className: o.class_name, useSQLite: true }])),
      durableObjectsPersist: join(this.#storage, name),
    });
    await worker.runtime.ready;
  }

  async answer(call, response) {
    if (call.url.startsWith("/edge/")) return this.#edge(call, response);
    const result = await this.#api(call);
    if (!(result instanceof Refusal)) return sendJson(response, 200, { success: true, errors: [], result });
    sendJson(response, result.status, { success: false, errors: [{ code: result.code, message: result.message }] });
  }

  async #edge({ url, method, headers, body }, response) {
    const target = new URL(url.replace("/edge/", "https://"));
    const onWorkersDev = ([name, { workersDev }]) =>
      workersDev && target.hostname === `${name}.${this.subdomain}.workers.dev`;
    const name = this.domains.get(target.hostname) ?? [...this.workers].find(onWorkersDev)?.[0];
    const canned = this.edgeReplies.shift() ?? (name ? undefined : [404, "There is nothing here yet."]);
    if (canned) return response.writeHead(canned[0]).end(canned[1]);

    const { runtime } = this.workers.get(name);
    const reply = await runtime.dispatchFetch(target, { method, headers, body: body || undefined });
    response.writeHead(reply.status, { "Content-Type": reply.headers.get("Content-Type") }).end(await reply.text());
  }

  #api(call) {
    const { pathname, searchParams } = new URL(call.url, this.url);
    if (call.headers.authorization !== `Bearer ${CLOUDFLARE_API_TOKEN}`) return new Refusal(403, 10000, "bad token");
    if (this.failing?.test(pathname)) return new Refusal(500, 10013, "an unknown error");
    if (pathname === "/user/tokens/verify") return { status: "active" };
    if (pathname === "/user") return { email: "owner@example.com" };
    if (pathname === "/accounts") return this.accounts;
    if (pathname === "/zones") return searchParams.get("name") === "example.com" ? [{ id: "zone" }] : [];
    if (pathname === "/zones/zone/workers/routes") return [];

    const [, bucketPath] = pathname.split(`/accounts/${this.accounts[0].id}/r2/buckets`);
    if (bucketPath !== undefined) return this.#bucket(bucketPath.slice(1), call);

    const [, path] = pathname.split(`/accounts/${this.accounts[0].id}/workers/`);
    if (!path) return new Refusal(403, 10000, "not this account");
    if (path === "subdomain") return this.#subdomain(call);
    if (path === "scripts") return [...this.workers].map(([id, { migration_tag }]) => ({ id, migration_tag }));
    if (path === "domains") {
      const domains = [...this.domains].map(([hostname, service]) => ({ hostname, service }));
      return domains.filter(({ service }) => service === searchParams.get("service"));
    }
    const [kind, name, ...rest] = path.split("/");
    return this.#worker(`${call.method} ${[kind, ...rest].join("/")}`, name, call);
  }

  #bucket(nameInPath, { method, body }) {
    const name = method === "POST" ? JSON.parse(body).name : nameInPath;
    if (method === "POST") this.buckets.add(name);
    return this.buckets.has(name) ? { name } : new Refusal(404, 10006, "The specified bucket does not exist.");
  }

  #subdomain({ method, body }) {
    if (method === "PUT") {
      const { subdomain } = JSON.parse(body);
      if (subdomain === "taken") return new Refusal(409, 10031, "unavailable");
      this.subdomain = subdomain;
    }
    return this.subdomain ? { subdomain: this.subdomain } : NOT_FOUND;
  }

  async #worker(route, name, { headers, body }) {
    if (route === "PUT scripts") {
      await this.upload(name, ...(await readUpload(headers, body)));
      return { id: name, deployment_id: "0".repeat(32) };
    }
    const worker = this.workers.get(name);
    if (!worker) return NOT_FOUND;
    if (route.startsWith("DELETE scripts/secrets/")) {
      await this.deleteSecret(name, route.split("/").at(-1));
      return {};
    }

    switch (route) {
      case "GET services":
        return { default_environment: { script: { tag: "tag", last_deployed_from: "wrangler" } } };
      case "GET scripts/settings":
        return { bindings: worker.bindings.map(({ text, ...shown }) => shown) };
      case "GET scripts/secrets":
        return Object.keys(this.secretsOf(name)).map((secret) => ({ name: secret, type: "secret_text" }));
      case "GET scripts/deployments":
        return { deployments: [] };
      case "POST scripts/versions":
        this.#version = await readUpload(headers, body);
        return { id: "0".repeat(32), resources: { script: { etag: "etag" } } };
      case "POST scripts/deployments":
        await this.upload(name, ...this.#version);
        return { id: "deployment" };
      case "PATCH scripts/script-settings":
        return {};
      case "GET scripts/subdomain":
        return { enabled: Boolean(worker.workersDev), previews_enabled: false };
      case "POST scripts/subdomain":
        worker.workersDev = JSON.parse(body).enabled;
        return JSON.parse(body);
      case "PUT scripts/schedules":
        worker.crons = JSON.parse(body).map(({ cron }) => cron);
        return {};
      case "POST scripts/domains/changeset":
        return { added: [], removed: [], updated: [], conflicting: [] };
      case "PUT scripts/domains/records":
        this.setDomains(
          name,
          JSON.parse(body).origins.map(({ hostname }) => hostname),
        );
        return [];
      default:
        return new Refusal(400, 7003, `the mock has no route for ${route}`);
    }
  }

  /** The list replaces all of the Worker's domains. */
  setDomains(name, hostnames) {
    for (const [hostname, service] of this.domains) if (service === name) this.domains.delete(hostname);
    for (const hostname of hostnames) this.domains.set(hostname, name);
  }
}

async function readUpload(headers, body) {
  const form = await new Response(body, { headers: { "Content-Type": headers["content-type"] } }).formData();
  const metadata = JSON.parse(form.get("metadata"));
  return [metadata, await form.get(metadata.main_module).text()];
}
