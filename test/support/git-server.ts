// A real git server on loopback, `git http-backend`, and a way to run git that ignores this machine's settings.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const GIT_ENV = {
  PATH: process.env.PATH,
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_CONFIG_GLOBAL: "/dev/null",
  GIT_TERMINAL_PROMPT: "0",
  GIT_AUTHOR_NAME: "Test",
  GIT_AUTHOR_EMAIL: "test@example.com",
  GIT_COMMITTER_NAME: "Test",
  GIT_COMMITTER_EMAIL: "test@example.com",
};

/** Resolves whatever git's exit status is. */
export function git(cwd, args, env = {}) {
  return new Promise((resolve) => {
    execFile("git", args, { cwd, env: { ...GIT_ENV, ...env } }, (error, stdout, stderr) =>
      resolve({ status: error ? error.code : 0, stdout, stderr }),
    );
  });
}

/** Returns git's output, and throws if it fails. */
export async function gitOk(cwd, args, env = {}) {
  const { status, stdout, stderr } = await git(cwd, args, env);
  if (status !== 0) throw new Error(`git ${args[0]} failed: ${stderr}`);
  return stdout.trim();
}

/**
 * Serves git to callers with this Basic user name and password. `seen` lists the requests. `otherwise` answers those that
 * are not git's, so that one server can stand for a host's API too. `tls` is a certificate and its key.
 */
export async function startGitServer({
  username = "x-access-token",
  password,
  otherwise = undefined,
  tls = undefined,
}) {
  const root = mkdtempSync(join(tmpdir(), "covault-git-"));
  const seen = [];
  function answer(request, response) {
    const isGit = /\/(info\/refs\?|git-\w+-pack$)/.test(request.url);
    if (!isGit && otherwise) return otherwise(request, response);
    seen.push({ method: request.method, url: request.url, headers: request.headers });
    if (request.headers.authorization !== `Basic ${btoa(`${username}:${password}`)}`) {
      return response.writeHead(401, { "WWW-Authenticate": 'Basic realm="git"' }).end();
    }
    return runBackend(root, request, response);
  }
  const server = tls ? createTlsServer(tls, answer) : createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`,
    answer,
    root,
    seen,
    /** Makes a bare repository, such as `acme/site.git`, whose `main` has these files. Returns its folder. */
    async addRepository(name, files = { "README.md": "Hello\n" }) {
      const work = mkdtempSync(join(root, "work-"));
      await gitOk(work, ["init", "--quiet", "--initial-branch=main"]);
      for (const [file, content] of Object.entries(files)) writeFileSync(join(work, file), content);
      await gitOk(work, ["add", "."]);
      await gitOk(work, ["commit", "--quiet", "--message=First"]);
      await gitOk(root, ["clone", "--quiet", "--bare", work, name]);
      return join(root, name);
    },
    stop() {
      server.close().closeAllConnections();
      rmSync(root, { recursive: true, force: true });
    },
  };
}

/** Runs `git http-backend` as a CGI program. */
function runBackend(root, request, response) {
  const { pathname, search } = new URL(request.url, "http://host");
  const env = {
    ...GIT_ENV,
    GIT_PROJECT_ROOT: root,
    GIT_HTTP_EXPORT_ALL: "1",
    REMOTE_USER: "user",
    REQUEST_METHOD: request.method,
    PATH_INFO: decodeURIComponent(pathname),
    QUERY_STRING: search.slice(1),
    CONTENT_TYPE: request.headers["content-type"],
    HTTP_CONTENT_ENCODING: request.headers["content-encoding"],
    GIT_PROTOCOL: request.headers["git-protocol"],
  };
  const backend = spawn("git", ["http-backend"], { env, stdio: ["pipe", "pipe", "ignore"] });
  request.pipe(backend.stdin).on("error", () => undefined);
  response.on("close", () => backend.stdin.destroy());

  let head = Buffer.alloc(0);
  backend.stdout.on("data", function readHead(chunk) {
    head = Buffer.concat([head, chunk]);
    const end = head.indexOf("\r\n\r\n");
    if (end < 0) return;
    backend.stdout.off("data", readHead);
    const lines = head.subarray(0, end).toString().split("\r\n");
    const { Status = "200", ...headers } = Object.fromEntries(lines.map((line) => line.split(": ")));
    response.writeHead(Number.parseInt(Status, 10), headers).write(head.subarray(end + 4));
    backend.stdout.pipe(response);
  });
}
