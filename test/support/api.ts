// A vault, driven through its public API alone.
import { createHash, randomBytes } from "node:crypto";
import { Agent, request } from "node:http";
import { Authenticator } from "./authenticator.ts";

export const sha256Hex = (text) => createHash("sha256").update(text).digest("hex");

const encodeBody = (body) => (typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body));

/** What a browser derives from a new recovery code. */
export const newRecovery = (l3_key_id = "l3-key") => ({
  proof: `cvt_rec_${randomBytes(32).toString("hex")}`,
  l3_key_id,
  l3_wrap: randomBytes(16).toString("hex"),
});

export function tapHeaders(challengeId, assertion) {
  return {
    "X-WebAuthn-Challenge": challengeId,
    "X-WebAuthn-Assertion": Buffer.from(JSON.stringify(assertion)).toString("base64url"),
  };
}

/** The body of a reply that must have succeeded. */
export function ok(reply) {
  if (reply.status >= 300) throw new Error(`expected success, got ${reply.status}: ${reply.text}`);
  return reply.body;
}

/** The status and reason of a refusal, as in "403 out_of_scope". */
export const refusal = ({ status, body }) => `${status} ${body?.reason ?? body?.error}`;

/** An idle connection is dropped well before either host would close it, so no request meets one that is closing. */
const IDLE_MS = 2000;
const agent = new Agent({ keepAlive: true, timeout: IDLE_MS });

/** Sends a request to loopback. `fetch` costs about as much as the vault's answer, and cannot reach `*.localhost`. */
function send(url, { method, headers, body }) {
  const length = body === undefined ? {} : { "Content-Length": Buffer.byteLength(body) };
  const options = { agent, method, hostname: "127.0.0.1", headers: { Host: url.host, ...length, ...headers } };
  return new Promise((resolve, reject) => {
    const sentAt = performance.now();
    const sent = request(url, options, (response) => {
      // A host that has been busy for long may count that time as idle, and close the connection under the next request.
      if (performance.now() - sentAt > IDLE_MS) sent.shouldKeepAlive = false;
      resolve(response);
    });
    sent.on("error", reject).end(body);
  });
}

export class Api {
  constructor(url) {
    this.url = url;
  }

  async call(method, path, { token, body, headers = {} } = {}) {
    const response = await send(new URL(this.url + path), {
      method,
      body: encodeBody(body),
      headers: { ...(token && { Authorization: `Bearer ${token}` }), ...headers },
    });
    const text = Buffer.concat(await response.toArray()).toString();
    const isJson = text !== "" && /json/.test(response.headers["content-type"]);
    return {
      status: response.statusCode,
      headers: new Headers(response.headers),
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
  }

  get(path, { token } = this.owner) {
    return this.call("GET", path, { token });
  }

  resolve(refs, { token } = this.owner) {
    return this.call("POST", "/api/resolve", { token, body: { refs } });
  }

  /** The headers of a tap, bound to the request unless none is given. */
  async tap(admin, request, faults) {
    const body = request && {
      method: request.method,
      path: request.path,
      body_sha256: sha256Hex(encodeBody(request.body) ?? ""),
    };
    const { challenge, challenge_id } = ok(
      await this.call("POST", "/api/webauthn/challenge", { token: admin.token, body }),
    );
    return tapHeaders(challenge_id, admin.key.get(challenge, faults));
  }

  async signed(method, path, body, admin = this.owner) {
    const headers = await this.tap(admin, { method, path, body });
    return this.call(method, path, { token: admin.token, body, headers });
  }

  async enrol(code, key = new Authenticator(this.url), extra = {}, faults = {}) {
    const start = await this.call("POST", "/api/webauthn/register/options", { body: { code } });
    if (start.status !== 200) return start;
    const { challenge_id, options } = start.body;
    const body = { code, challenge_id, response: key.create(options, faults), ...extra };
    return { ...(await this.call("POST", "/api/webauthn/register", { body })), key };
  }

  async setUp(code) {
    const reply = await this.enrol(code);
    this.owner = { ...ok(reply).agent, token: reply.body.token, key: reply.key };
    return this;
  }

  async addAgent(name, extra = {}) {
    return ok(await this.signed("POST", "/api/agents", { name, ...extra }));
  }

  async addEntry(name, fields = { password: `secret of ${name}` }, scopes = "") {
    return ok(await this.signed("POST", "/api/entries", { name, fields, scopes }));
  }

  async addKey(agentId, options) {
    const { code } = ok(await this.signed("POST", "/api/webauthn/invites", { agent_id: agentId }));
    const reply = await this.enrol(code, new Authenticator(this.url, options));
    ok(reply);
    return reply.key;
  }

  async signInBody(key = this.owner.key, faults = {}) {
    const { challenge, challenge_id } = ok(await this.call("POST", "/api/session/challenge"));
    return { challenge_id, response: key.get(challenge, faults) };
  }

  /** A console session, which can stand wherever an admin can. */
  async signIn(key = this.owner.key) {
    return { ...ok(await this.call("POST", "/api/session", { body: await this.signInBody(key) })), key };
  }

  /** Another admin, with a key of its own. */
  async addAdmin(name, extra = {}) {
    const agent = await this.addAgent(name, { admin: true, ...extra });
    return { ...agent, key: await this.addKey(agent.id) };
  }
}
