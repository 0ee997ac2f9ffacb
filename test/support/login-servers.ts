// A real PostgreSQL and a real sshd, each on a free port of loopback, with its files in a temporary folder.
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:net";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { makeCertificates } from "./certificates.ts";

const isRoot = process.getuid?.() === 0;
const NOBODY = 65534;

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

function findProgram(name, folders) {
  const path = [...folders, ...process.env.PATH.split(":")].map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`These tests need ${name}. .ci/run installs it.`);
  return path;
}

/** Starts a server, and waits until its log matches `ready`. */
async function startLogging(program, args, ready, { folder, signal, ...options }) {
  const child = spawn(program, args, { cwd: folder, stdio: ["ignore", "ignore", "pipe"], ...options });
  const exit = once(child, "exit");
  let log = "";
  await new Promise((resolve, reject) => {
    child.stderr.on("data", (chunk) => {
      log += chunk;
      if (ready.test(log)) resolve();
    });
    exit.then(() => reject(new Error(log)));
  });
  async function stop() {
    child.kill(signal);
    await exit;
    rmSync(folder, { recursive: true, force: true });
  }
  return { log: () => log, stop };
}

/** `hba` is the lines of pg_hba.conf for TCP. The certificate is for localhost and 127.0.0.1. */
export async function startPostgres(hba = ["host all all 127.0.0.1/32 scram-sha-256"]) {
  const debian = existsSync("/usr/lib/postgresql") ? readdirSync("/usr/lib/postgresql") : [];
  const find = (name) =>
    findProgram(
      name,
      debian.map((version) => `/usr/lib/postgresql/${version}/bin`),
    );
  const folder = mkdtempSync(join(tmpdir(), "covault-pg-"));
  const { root } = makeCertificates(folder, ["localhost"]);
  chmodSync(join(folder, "server.key"), 0o600);

  // Postgres refuses to run as root.
  const user = isRoot ? { uid: NOBODY, gid: NOBODY } : {};
  if (isRoot) for (const name of ["", "server", "server.key"]) chownSync(join(folder, name), NOBODY, NOBODY);
  const data = join(folder, "data");
  await promisify(execFile)(find("initdb"), ["-D", data, "-U", "admin", "-E", "UTF8", "--locale=C", "--no-sync"], {
    ...user,
    cwd: folder,
  });
  writeFileSync(join(data, "pg_hba.conf"), ["local all admin trust", ...hba].join("\n"));

  const port = await freePort();
  const settings = {
    port,
    listen_addresses: "127.0.0.1",
    unix_socket_directories: folder,
    ssl: "on",
    ssl_cert_file: join(folder, "server"),
    ssl_key_file: join(folder, "server.key"),
    fsync: "off",
    password_encryption: "scram-sha-256",
  };
  const args = ["-D", data, ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`)];
  const server = await startLogging(find("postgres"), args, /ready to accept/, { folder, signal: "SIGINT", ...user });

  /** Runs SQL as the superuser, and returns the output. */
  function sql(input, database = "postgres") {
    const login = ["-h", folder, "-p", String(port), "-U", "admin", "-d", database];
    return execFileSync(find("psql"), [...login, "-XAtq", "-v", "ON_ERROR_STOP=1"], { input, encoding: "utf8" }).trim();
  }
  return { ...server, port, root, sql, find };
}

export const SSH_USER = userInfo().username;

/** Makes a key with the real ssh-keygen. `more` is further arguments. */
export function sshKeygen(path, type = "ed25519", ...more) {
  execFileSync("ssh-keygen", ["-q", "-N", "", "-C", "", "-t", type, "-f", path, ...more]);
  return { path, privateKey: readFileSync(path, "utf8"), publicKey: readFileSync(`${path}.pub`, "utf8").trim() };
}

/** With `certified`, the server shows its key inside a certificate. It lets in whichever keys are given to `authorize`. */
export async function startSshd({ type = "ed25519", bits, certified } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "covault-sshd-"));
  const host = sshKeygen(join(folder, "host"), type, ...(bits ? ["-b", String(bits)] : []));
  if (certified)
    execFileSync("ssh-keygen", [
      "-q",
      "-h",
      "-I",
      "host",
      "-s",
      sshKeygen(join(folder, "ca")).path,
      `${host.path}.pub`,
    ]);
  // As root, sshd wants this folder, which its service would make.
  if (isRoot) mkdirSync("/run/sshd", { recursive: true });

  const port = await freePort();
  const config = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${host.path}`,
    certified ? `HostCertificate ${host.path}-cert.pub` : "",
    `AuthorizedKeysFile ${folder}/authorized_keys`,
    `SetEnv HOME=${folder}`,
    ...[
      "AuthenticationMethods publickey",
      "StrictModes no",
      "PidFile none",
      "UsePAM yes",
      "Subsystem sftp internal-sftp",
    ],
  ];
  writeFileSync(join(folder, "config"), config.join("\n"));
  const args = ["-D", "-e", "-f", join(folder, "config")];
  const server = await startLogging(findProgram("sshd", ["/usr/sbin"]), args, /Server listening/, { folder });
  return {
    ...server,
    port,
    hostKey: host.publicKey,
    knownHost: `[127.0.0.1]:${port} ${host.publicKey}`,
    authorize: (publicKey) => writeFileSync(join(folder, "authorized_keys"), `${publicKey}\n`, { flag: "a" }),
  };
}
