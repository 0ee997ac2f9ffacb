// A running vault, for one test or one file.
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { Api } from "./api.ts";
import { HOST, newRootKey, SETUP_CODE, START_TIME, startDatabase, startHost } from "./hosts.ts";

export * from "./api.ts";

class TestVault extends Api {
  clock = { now: START_TIME };

  /** `prepare` may fill the database before the vault first sees it. */
  async start({ setUp = true, env = {}, prepare, remote, clock = this.clock, ...options } = {}) {
    this.clock = clock;
    const host = options.host ?? HOST;
    this.db = await startDatabase({ host, remote });
    await prepare?.(this.db);
    this.env = { COVAULT_ROOT_KEY: newRootKey(), ...env };
    this.host = await startHost(this.db, this.env, this.clock, options);
    this.url = this.host.url;
    return setUp ? this.setUp() : this;
  }

  setUp(code = SETUP_CODE) {
    return super.setUp(code);
  }

  /** The database round trips that some work makes. */
  async tripsOf(work) {
    const before = await this.host.trips();
    await work();
    return (await this.host.trips()) - before;
  }

  /** All that a refused request must leave as it was. */
  contents() {
    return this.db.dump(["audit", "sqlite_sequence", "webauthn_challenges", "webauthn_credentials"]);
  }

  async stop() {
    await this.host?.stop();
    await this.db?.stop();
  }
}

/** One vault for all the tests of a file. */
export function sharedVault(options) {
  const vault = new TestVault();
  beforeAll(async () => {
    await vault.start(options);
  });
  afterAll(() => vault.stop());
  return vault;
}

/** A vault for one test. */
export function freshVault(options) {
  const vault = new TestVault();
  onTestFinished(() => vault.stop());
  return vault.start(options);
}
