// The `logins` section: Postgres through the relay, and SSH through the run's agent, against direct connections.
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { CLI_BUNDLE } from "../scripts/bundle.ts";
import { sshKeygen, startPostgres, startSshd } from "./kit.js";
import { alternate, median, report, type Work } from "./measure.ts";
import { cleanups, FIRST_AGENT_SCOPE, onNode, ownerAt, SMALL, seed, signed } from "./rig.ts";

const PASSWORD = "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J";
const SSH_LOGINS = 5;

export async function logins(folder: string): Promise<void> {
  const [postgres, sshd] = await Promise.all([startPostgres(), startSshd()]);
  cleanups.push(postgres.stop, sshd.stop);
  postgres.sql(`create role app login password '${PASSWORD}'; create database app owner app;`);
  const key = sshKeygen(join(folder, "key"));
  sshd.authorize(key.publicKey);

  const seeded = await seed(folder, SMALL);
  const vault = await onNode(seeded);
  async function addEntry(name: string, secret: string, settings: object): Promise<void> {
    const entry = { name, scopes: FIRST_AGENT_SCOPE, fields: { secret }, broker: { field: "secret", ...settings } };
    await signed(ownerAt(seeded, vault.url), "POST", "/api/entries", entry);
  }

  /** Runs a script as it is, or under `covault run` with an entry. */
  async function shell(script: string, variables: NodeJS.ProcessEnv, entry?: string): Promise<string> {
    const env = { PATH: process.env.PATH, COVAULT_URL: vault.url, COVAULT_TOKEN: seeded.tokens[0], ...variables };
    const start = entry ? [resolve(CLI_BUNDLE), "run", "--broker", entry, "--"] : [];
    const [program = "", ...args] = [...start, "sh", "-ec", script];
    return (await promisify(execFile)(program, args, { cwd: folder, env })).stdout;
  }

  /** The script prints a figure, which the first group of `pattern` matches. */
  async function compare(
    what: string,
    pattern: RegExp,
    direct: () => Promise<string>,
    brokered: () => Promise<string>,
  ): Promise<void> {
    const figures = { direct: [] as number[], brokered: [] as number[] };
    const work = (into: number[], run: () => Promise<string>): Work => ({
      connections: 1,
      count: 1,
      run: async () => void into.push(Number(pattern.exec(await run())?.[1])),
    });
    await alternate({ direct: work(figures.direct, direct), brokered: work(figures.brokered, brokered) });
    // The first round only warms up.
    const [ours, theirs] = [figures.brokered.slice(1), figures.direct.slice(1)];
    const ratios = ours.map((figure, i) => figure / (theirs[i] ?? Number.NaN));
    report(
      `${what}, to a direct connection`,
      median(ratios),
      `${median(ours).toFixed(1)}, against ${median(theirs).toFixed(1)}`,
    );
  }

  const pgbench = postgres.find("pgbench");
  const login = { PGHOST: "127.0.0.1", PGPORT: String(postgres.port), PGUSER: "app", PGPASSWORD: PASSWORD };
  await shell(`${pgbench} --initialize --quiet`, login);
  for (const sslmode of ["disable", "require"]) {
    await addEntry(sslmode, PASSWORD, {
      auth: "postgres",
      base_url: `postgres://app@127.0.0.1:${postgres.port}?sslmode=${sslmode}`,
    });
    const measure = (what: string, pattern: RegExp, options: string): Promise<void> => {
      const script = `${pgbench} -S -n ${options}`;
      const direct = (): Promise<string> => shell(script, { ...login, PGSSLMODE: sslmode });
      return compare(`${what}, with sslmode=${sslmode}`, pattern, direct, () => shell(script, {}, sslmode));
    };
    for (const clients of [1, 8])
      await measure(`Queries a second from ${clients} clients`, /tps = ([\d.]+)/, `-c ${clients} -T 3`);
    await measure("A login to Postgres in ms", /average connection time = ([\d.]+)/, "--connect -t 50");
  }

  await addEntry("Ssh", key.privateKey, { auth: "ssh", host_keys: [sshd.hostKey] });
  writeFileSync(join(folder, "known_hosts"), `${sshd.knownHost}\n`);
  function timedSsh(identity: string): string {
    const ssh = `ssh -F none -o UserKnownHostsFile=known_hosts -o IdentityFile=${identity} -p ${sshd.port} 127.0.0.1 true`;
    return `start=$(date +%s%N); ${`${ssh}; `.repeat(SSH_LOGINS)} echo $((($(date +%s%N) - start) / ${SSH_LOGINS}000000))`;
  }
  await compare(
    "A login to SSH in ms",
    /(\d+)/,
    () => shell(timedSsh(key.path), {}),
    () => shell(timedSsh("none"), {}, "Ssh"),
  );
}
