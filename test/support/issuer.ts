// A real OIDC server on loopback.
import { OAuth2Server } from "oauth2-mock-server";
import { afterAll, beforeAll } from "vitest";

/** One issuer for all the tests of a file. Its tokens are for `vault`, and follow that vault's clock. */
export function sharedIssuer(vault) {
  const server = new OAuth2Server();
  beforeAll(async () => {
    await server.issuer.keys.generate("RS256");
    await server.start(0, "127.0.0.1");
    server.issuer.url = `http://127.0.0.1:${server.address().port}`;
  });
  afterAll(() => server.stop());
  return {
    server,
    get url() {
      return server.issuer.url;
    },
    sign(claims, kid) {
      const { now } = vault.clock;
      const usual = { aud: vault.url, iat: now, nbf: now, exp: now + 300, jti: crypto.randomUUID() };
      return server.issuer.buildToken({
        kid,
        scopesOrTransform: (_, payload) => Object.assign(payload, usual, claims),
      });
    },
  };
}
