// The outside world of the format 2 fixture, as one mock: APIs, git hosts, token providers, an issuer and webhooks' receivers.
import { randomUUID } from "node:crypto";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { forward } from "./fixtures.ts";
import { mockServer, sendJson } from "./mock-server.ts";

/** Serves at `url` for one test. Each credential that it mints has `label` in it, and lasts an hour from `clock.now`. */
export async function mockServices(url, clock, label) {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const jwk = await exportJWK(publicKey);
  const inAnHour = () => new Date((clock.now + 3600) * 1000).toISOString();

  function answer(call, response) {
    if (call.url === "/issuer/.well-known/openid-configuration") {
      return sendJson(response, 200, { issuer: `${url}/issuer`, jwks_uri: `${url}/issuer/keys` });
    }
    if (call.url === "/issuer/keys") return sendJson(response, 200, { keys: [jwk] });
    if (call.url === "/oauth/token") {
      return sendJson(response, 200, { access_token: `${label}-oauth-token`, token_type: "Bearer", expires_in: 3600 });
    }
    if (call.url.endsWith("/access_tokens")) {
      return sendJson(response, 201, { token: `${label}-app-token`, expires_at: inAnHour() });
    }
    if (call.url.startsWith("/sts")) {
      return response.end(`<AssumeRoleResponse><AssumeRoleResult><Credentials>
        <AccessKeyId>TEMPORARYKEYID</AccessKeyId>
        <SecretAccessKey>${label}-aws-secret</SecretAccessKey>
        <SessionToken>${label}-aws-session</SessionToken>
        <Expiration>${inAnHour()}</Expiration>
      </Credentials></AssumeRoleResult></AssumeRoleResponse>`);
    }
    // This is git's flush packet, and does for every other caller too.
    return response.writeHead(services.status).end("0000");
  }

  const mock = await mockServer(answer);
  await forward(url, mock.url);
  const services = {
    seen: mock.seen,
    /** What the APIs and the receivers answer with. */
    status: 200,
    /** A job's identity token. */
    sign: (claims) =>
      new SignJWT({ iss: `${url}/issuer`, iat: clock.now, exp: clock.now + 300, jti: randomUUID(), ...claims })
        .setProtectedHeader({ alg: "ES256" })
        .sign(privateKey),
  };
  return services;
}

/** Makes a brokered call, given as in "GET Stripe/v1/customers". */
export function callBroker(vault, { token }, line, body) {
  const [method, path] = line.split(" ");
  return vault.call(method, `/broker/${path}`, { token, body });
}

/** Pushes one ref through the broker, as git's smart HTTP does. */
export function pushRef(vault, { token }, repository, ref) {
  const command = `${"1".repeat(40)} ${"2".repeat(40)} ${ref}\0report-status\n`;
  const length = (command.length + 4).toString(16).padStart(4, "0");
  const headers = { "Content-Type": "application/x-git-receive-pack-request" };
  const body = `${length}${command}0000PACK`;
  return vault.call("POST", `/broker/${repository}/git-receive-pack`, { token, headers, body });
}
