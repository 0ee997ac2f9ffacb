// The hosted layer's real bundle, in workerd, on a sqld with namespaces.
import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { HOSTED_BUNDLE } from "../../scripts/bundle.ts";
import { startNamespacedSqld } from "../../scripts/sqld.ts";
import { startProxy } from "./database-proxy.ts";
import { LONG_DATABASE_TIMEOUT, newRootKey, START_TIME, startOnWorkerd, temporaryFolder } from "./hosts.ts";
import { skipWithoutSqld } from "./sqld.ts";
import { Api, ok } from "./vault.ts";

export class Hosted extends Api {
  clock = { now: START_TIME };
  operator = { token: randomBytes(24).toString("hex") };

  /** `settings` may put another provider in place of sqld's. */
  async start(settings = () => ({})) {
    this.folder = temporaryFolder();
    skipWithoutSqld();
    this.sqld = await startNamespacedSqld(this.folder);
    this.proxy = await startProxy(this.sqld.url);
    this.env = {
      ...this.sqld.settings,
      ...LONG_DATABASE_TIMEOUT,
      LIBSQL_URL: this.proxy.url,
      COVAULT_OPERATOR_KEY: this.operator.token,
      COVAULT_HOSTED_KEY: newRootKey(),
      ...(await settings(this)),
    };
    this.host = await this.isolate();
    this.url = this.host.url;
    return this;
  }

  isolate(changedSettings = {}) {
    return startOnWorkerd({ proxy: this.proxy }, { ...this.env, ...changedSettings }, this.clock, HOSTED_BUNDLE);
  }

  manage(method, path, body, { token } = this.operator) {
    return this.call(method, `/manage/accounts${path}`, { token, body });
  }

  async addAccount(tier) {
    return ok(await this.manage("POST", "", { name: "Customer", tier }));
  }

  async addVault(account, slug) {
    const { url, setup_code } = ok(await this.manage("POST", `/${account.id}/vaults`, { slug }));
    return new Api(url).setUp(setup_code);
  }

  async stop() {
    await this.host?.stop();
    this.proxy?.stop();
    process.kill(this.sqld.pid, "SIGKILL");
    await this.sqld.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
