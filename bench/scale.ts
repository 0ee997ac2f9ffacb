import { join } from "node:path";
import { HOSTED_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import { startNamespacedSqld } from "../scripts/sqld.ts";
import { randomBytes, toBase64 } from "../src/protocol/bytes.ts";
import { Api } from "./kit.js";
import { alternate, type Call, latency, ratio, report, round, spread } from "./measure.ts";
import { alone, SMALL } from "./reads.ts";
import { onSqld, onWorkerd, running, seed } from "./rig.ts";

const LARGE = { entries: 100_000, agents: 5000, records: 1_000_000 };

/** By a token that reaches 20 entries; where there is a limit, by the owner. */
const READS = {
  get: "entries/1",
  "a scoped list of 20": "entries",
  "search, rare word": "search?q=payments",
  "search, a word in nearly every entry": "search?q=service",
  "the first 20 of those, with all access": "search?q=service&limit=20",
};

export async function largeVault(folder: string): Promise<void> {
  const start = async (name: string, size: typeof LARGE): Promise<(path: string) => Call> => {
    const seeded = await seed(join(folder, name), size);
    const { url } = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: await onSqld(seeded) });
    return (path) => ({
      url: `${url}/api/${path}`,
      token: path.includes("limit=") ? seeded.api.owner.token : seeded.tokens[0],
    });
  };
  const [inSmall, inLarge] = [await start("small", SMALL), await start("large", LARGE)];
  for (const [name, path] of Object.entries(READS)) {
    const { small, large } = await alternate({
      small: alone(150, () => inSmall(path)),
      large: alone(150, () => inLarge(path)),
    });
    report(`100,000 entries to 1,000: ${name}`, ratio(large, small, latency), { atMost: 1.3 }, spread(large));
  }
}

/** Gives a read of each vault in turn. */
async function hostedWith(folder: string, count: number): Promise<() => Call> {
  const sqld = await startNamespacedSqld(folder);
  running.push(sqld.stop);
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
  return () => calls[made++ % count] as Call;
}

/** Without values, so that no read of either has a disclosure to record: a thousand vaults would have a hundred times as many. */
export async function manyVaults(folder: string): Promise<void> {
  const [inFew, inMany] = [await hostedWith(join(folder, "few"), 10), await hostedWith(join(folder, "many"), 1000)];
  const { few, many } = await alternate({ few: alone(1000, inFew), many: alone(1000, inMany) });
  report(
    "Hosted, 1,000 vaults to 10: a read of each in turn",
    ratio(many, few, latency),
    { atMost: 1.3 },
    spread(many),
  );
}
