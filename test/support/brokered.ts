// Runs real programs under `covault run`, with a vault that may call loopback, and keeps them from calling elsewhere.
import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { withBaseUrl } from "../../src/protocol/broker/checks.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { cliFor } from "./cli.ts";
import { GIT_ENV } from "./git-server.ts";
import { ok, sharedVault } from "./vault.ts";

/** Telemetry and update checks are off, and git may not use SSH. */
const QUIET = {
  DO_NOT_TRACK: "1",
  GH_NO_UPDATE_NOTIFIER: "1",
  GH_PROMPT_DISABLED: "1",
  GH_TELEMETRY: "0",
  GIT_ALLOW_PROTOCOL: "http:https",
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_update_notifier: "false",
};

/** A vault and an agent for all the tests of a file. */
export function sharedBroker(vaultOptions) {
  const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" }, ...vaultOptions });
  const deadEnd = deadEndProxy();
  const broker = {
    vault,
    agent: undefined,

    /** Adds an entry that holds `secret`. `settings` go over those of the preset that they name, if any. */
    async addEntry(name, secret, settings) {
      const preset = BROKER_PRESETS[settings.preset]?.settings ?? {};
      const entry = {
        name,
        scopes: broker.agent.scope,
        fields: { key: { use_only: true, value: secret } },
        broker: { field: "key", ...withBaseUrl(preset, settings.base_url ?? preset.base_url), ...settings },
      };
      return ok(await vault.signed("POST", "/api/entries", entry));
    },

    /** Starts `covault run` with these arguments. The options are those of `launch`. */
    start(args, { env, ...options } = {}) {
      const quietEnv = { ...GIT_ENV, ...QUIET, ...deadEnd, ...env };
      return cliFor(vault, broker.agent).start(["run", ...args], { ...options, env: quietEnv });
    },

    run: (args, options) => broker.start(args, options).done,
  };
  beforeAll(async () => {
    broker.agent = await vault.addAgent("Agent");
  });
  return broker;
}

/** Returns variables that name a proxy which leads nowhere. A test fails if a program calls it. */
function deadEndProxy() {
  const env = { no_proxy: "127.0.0.1,localhost", NO_PROXY: "127.0.0.1,localhost" };
  const strays = [];
  function refuse(request) {
    strays.push(`${request.method} ${request.url}`);
    request.socket.destroy();
  }
  const proxy = createServer(refuse).on("connect", refuse);

  beforeAll(async () => {
    await once(proxy.listen(0, "127.0.0.1"), "listening");
    for (const name of ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"]) {
      env[name] = `http://127.0.0.1:${proxy.address().port}`;
    }
  });
  afterEach(() => expect(strays.splice(0), "calls that went around the broker").toEqual([]));
  afterAll(() => proxy.close().closeAllConnections());
  return env;
}
