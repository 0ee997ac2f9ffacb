// The `large` and `hosted` sections: whether a read slows down in a large vault, or among many vaults.
import { join } from "node:path";
import { HOSTED_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import { startNamespacedSqld } from "../scripts/sqld.ts";
import { randomBytes, toBase64 } from "../src/protocol/bytes.ts";
import { Api } from "./kit.js";
import { alternate, type Call, latency, oneAtATime, ratio, report, round, spread } from "./measure.ts";
import { cleanups, onSqld, onWorkerd, type Size, SMALL, seed } from "./rig.ts";

const LARGE: Size = { entries: 100_000, agents: 5000, records: 1_000_000 };

/** A token that reaches 20 entries makes these, except that the owner makes those with a `limit`. */
const READS = {
  get: "entries/1",
  "a scoped list of 20": "entries",
  "search, rare word": "search?q=payments",
  "search, a word in nearly every entry": "search?q=service",
  "the first 20 of those, with all access": "search?q=service&limit=20",
  "the audit log, by an action that it lacks": "audit?action=entry.totp&limit=100",
};

export async function largeVault(folder: string): Promise<void> {
  const start = async (name: string, size: Size): Promise<(path: string) => Call> => {
    const seeded = await seed(join(folder, name), size);
    const { url } = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: await onSqld(seeded) });
    return (path) => ({
      url: `${url}/api/${path}`,
      token: path.includes("limit=") ? seeded.api.owner.token : seeded.tokens[0],
    });
  };
  const inSmall = await start("small", SMALL);
  const inLarge = await start("large", LARGE);
  for (const [name, path] of Object.entries(READS)) {
    const { small, large } = await alternate({
      small: oneAtATime(150, () => inSmall(path)),
      large: oneAtATime(150, () => inLarge(path)),
    });
    report(`100,000 entries to 1,000: ${name}`, ratio(large, small, latency), spread(large));
  }
}

/** Starts a hosted layer with `count` vaults. The function that it returns makes a read of each vault in turn. */
async function hostedWith(folder: string, count: number): Promise<() => Call> {
  const sqld = await startNamespacedSqld(folder);
  cleanups.push(sqld.stop);
  const token = toBase64(randomBytes(24));
  const { url } = await onWorkerd(HOSTED_BUNDLE, {
    ...sqld.settings,
    COVAULT_OPERATOR_KEY: token,
    COVAULT_HOSTED_KEY: toBase64(randomBytes(32)),
  });
  const operator = new Api(url);
  await operator.call("POST", "/manage/accounts", { token, body: { name: "Customer", tier: "msp" } });
  const calls: Call[] = [];
  let made = 0;
  async function addVault(): Promise<void> {
    const { body } = await operator.call<{ url: string; setup_code: string }>("POST", "/manage/accounts/1/vaults", {
      token,
      body: { slug: `v${made++}` },
    });
    const vault = await new Api(body.url).setUp(body.setup_code);
    await vault.signed("POST", "/api/entries", { name: "Entry", fields: { password: "a value" } });
    calls.push({ url: `${url}/api/entries/1?view=meta`, host: new URL(body.url).host, token: vault.owner.token });
  }
  await round({ connections: 3, count, run: addVault });

  let reads = 0;
  return () => calls[reads++ % count] as Call;
}

/** The reads ask for no values. If they did, a thousand vaults would have a hundred times as many first reads to record. */
export async function manyVaults(folder: string): Promise<void> {
  const inFew = await hostedWith(join(folder, "few"), 10);
  const inMany = await hostedWith(join(folder, "many"), 1000);
  const { few, many } = await alternate({ few: oneAtATime(1000, inFew), many: oneAtATime(1000, inMany) });
  report("Hosted, 1,000 vaults to 10: a read of each in turn", ratio(many, few, latency), spread(many));
}
