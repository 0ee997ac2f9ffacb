// What an app sees through its real loader must be the same before `covault init`, after it, and after `--undo`.
//
// It needs python-dotenv, and `npm install --prefix test/clients/loaders --no-package-lock`.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { launch } from "../support/commands.ts";
import { HOST } from "../support/hosts.ts";
import { projectWith } from "../support/project.ts";
import { sharedVault } from "../support/vault.ts";

const MODULES = resolve("test/clients/loaders/node_modules");
const PYTHON = ["python3", "/usr/bin/python3"].find((name) => spawnSync(name, ["-c", "import dotenv"]).status === 0);
const QUIET = {
  DO_NOT_TRACK: "1",
  TURBO_TELEMETRY_DISABLED: "1",
  TURBO_NO_UPDATE_NOTIFIER: "1",
  NEXT_TELEMETRY_DISABLED: "1",
  DOTENV_CONFIG_QUIET: "true",
  npm_config_update_notifier: "false",
  // Vitest has set it to "test", which Next would go by.
  NODE_ENV: undefined,
};

const BASE = `# The shop
APP_PORT=3000
APP_DB_USER=shop
export APP_DB_PASSWORD="tangerine-Oboe-4471" # ours
APP_DATABASE_URL=postgres://\${APP_DB_USER}:\${APP_DB_PASSWORD}@localhost/shop
APP_JWT_SECRET='signs with spaces 9'
APP_PEM_KEY="first-line
second-line"
APP_EMPTIED_KEY=for-the-base-only
APP_CACHE_URL=redis://:cache-Pass-77@localhost/0
APP_CALLERS_KEY=from-the-file
VITE_API_URL=http://localhost:3000
`;
const LAYERED = {
  ".env": `${BASE}APP_DOLLAR_KEY=pa\\$word-19\nAPP_FILLED_KEY=\n`,
  ".env.local": "APP_EMPTIED_KEY=\nAPP_FILLED_KEY=filled-in-locally\nAPP_RANKED_KEY=from-local\n",
  ".env.development": "APP_RANKED_KEY=from-development\nAPP_DEBUG_TOKEN=development-only\n",
  ".env.test": "APP_CACHE_URL=redis://localhost/9\n",
  ".env.production": `VITE_API_URL=https://api.example.com
APP_DB_PASSWORD=live-Marble-9023
APP_CACHE_URL=redis://cache.example.com/0
APP_RANKED_KEY=from-production
`,
};
const ENVIRONMENTS = ["development", "test", "production"];
const SECRETS = ["tangerine-Oboe-4471", "signs with spaces", "live-Marble-9023", "cache-Pass-77", "word-19"];

const node = (code) => [process.execPath, "-e", code];
const SHOW = "console.log(JSON.stringify(process.env))";

/** `command` loads the files as an app would, and prints its variables as JSON. */
const LOADERS = {
  vite: {
    files: LAYERED,
    environments: ENVIRONMENTS,
    command: (mode) =>
      node(`import("vite").then((vite) => console.log(JSON.stringify(vite.loadEnv("${mode}", ".", ""))))`),
  },
  next: {
    files: LAYERED,
    environments: ENVIRONMENTS,
    command: (mode) =>
      node(
        `process.env.NODE_ENV = "${mode}"; require("@next/env").loadEnvConfig(".", ${mode === "development"}); ${SHOW}`,
      ),
  },
  dotenv: { command: () => node(`require("dotenv").config({ quiet: true }); ${SHOW}`) },
  "dotenv-expand": {
    files: { ".env": LAYERED[".env"] },
    command: () => node(`require("dotenv-expand").expand(require("dotenv").config({ quiet: true })); ${SHOW}`),
  },
  "python-dotenv": {
    command: () => [
      PYTHON,
      "-c",
      "import dotenv, json, os; dotenv.load_dotenv('.env'); print(json.dumps(dict(os.environ)))",
    ],
  },
  // A shell's assignment wins over what it inherits, so here the caller sets nothing.
  shell: { caller: {}, command: () => ["sh", "-c", 'set -a; . ./.env; exec "$@"', "sh", ...node(SHOW)] },
};

describe.runIf(HOST === "node")("with the real loaders", () => {
  const vault = sharedVault();
  beforeAll(() => {
    expect(existsSync(MODULES) && PYTHON, "Install what the top of this file names.").toBeTruthy();
  });
  // An address may begin only so many pairings in a while.
  beforeEach(() => {
    vault.clock.now += 3600;
  });

  function appWith(name, files) {
    const project = projectWith(vault, name, files);
    symlinkSync(MODULES, project.path("node_modules"));
    symlinkSync(CLI, join(project.home, "covault"));
    const PATH = [project.home, join(MODULES, ".bin"), process.env.PATH].join(":");
    const env = { ...QUIET, PATH, HOME: project.home, XDG_CONFIG_HOME: "" };
    const plain = ([program, ...args], more = {}) =>
      launch(program, args, { cwd: project.folder, env: { ...env, ...more } }).done;
    return { ...project, env, plain };
  }

  function seenBy({ status, stdout, stderr }) {
    expect(status, stdout + stderr).toBe(0);
    const variables = Object.entries(JSON.parse(/\{".*\}/.exec(stdout)[0]));
    return Object.fromEntries(variables.filter(([name]) => /^(APP|VITE)_/.test(name)));
  }

  async function undo(app, files) {
    expect((await app.covault(["init", "--undo", "--yes"])).status).toBe(0);
    for (const [name, text] of Object.entries(files)) expect(app.read(name)).toBe(text);
    expect(existsSync(app.path("covault.toml"))).toBe(false);
  }

  test.each(Object.keys(LOADERS))("an app that uses %s sees the same", async (name) => {
    const { files = { ".env": BASE }, environments = ["development"], command } = LOADERS[name];
    const { caller = { APP_CALLERS_KEY: "from-the-caller" } } = LOADERS[name];
    const app = appWith(name, { ...files, "package.json": JSON.stringify({ dependencies: { [name]: "*" } }) });
    async function record(start) {
      const seen = {};
      for (const environment of environments) seen[environment] = seenBy(await start(environment));
      return seen;
    }
    const withoutCovault = (environment) => app.plain(command(environment), caller);
    function underRun(environment) {
      const flags = environment === "development" ? [] : ["--env", environment];
      const start = environment === "production" ? app.underLease : app.covault;
      return start(["run", "--no-mask", ...flags, "--", ...command(environment)], { env: { ...app.env, ...caller } });
    }

    const before = await record(withoutCovault);
    expect(before.development).toMatchObject({ APP_JWT_SECRET: "signs with spaces 9", ...caller });
    await app.init();
    const left = Object.keys(files).map((file) => app.read(file));
    expect(SECRETS.filter((secret) => left.join().includes(secret))).toEqual([]);
    expect(await record(underRun)).toEqual(before);

    const forgotten = seenBy(await withoutCovault("development"));
    expect(forgotten.APP_JWT_SECRET).toBeUndefined();
    expect(JSON.stringify(forgotten)).not.toContain("cvt:");

    await undo(app, files);
    expect(await record(withoutCovault)).toEqual(before);
  });

  test("`vite build` under a bare run makes the same bundle, and waits for no tap", async () => {
    const app = appWith("bundle", {
      ...LAYERED,
      "package.json": '{"scripts": {"build": "vite build"}, "devDependencies": {"vite": "*"}}',
      "index.html": '<script type="module">console.log(import.meta.env.VITE_API_URL)</script>',
    });
    async function bundleOf(command) {
      const { status, stderr } = await app.plain(command);
      expect(status, stderr).toBe(0);
      return readdirSync(app.path("dist/assets")).map((name) => app.read(`dist/assets/${name}`));
    }
    const before = await bundleOf(["npm", "run", "build"]);
    expect(before.join()).toContain("https://api.example.com");
    await app.init();
    expect(await bundleOf(["covault", "run", "--", "npm", "run", "build"])).toEqual(before);
  });

  test("Turbo's tasks see the same, once the changes that init names are made", async () => {
    const files = {
      ".env": BASE,
      ".env.local": "OPENAI_API_KEY=sk-proj-4fQ9xLm27TbVw81KzRd05YhN\n",
      "apps/api/.env": "APP_API_KEY=of-the-api-alone\n",
    };
    const script = "node app.js";
    const app = appWith("turbo", {
      ...files,
      "package.json": '{"name": "root", "packageManager": "npm@10.0.0", "workspaces": ["apps/*"]}',
      "package-lock.json": '{"lockfileVersion": 3, "packages": {}}',
      "turbo.json": '{"tasks": {"dev": {"cache": false}}}',
      "apps/api/package.json": JSON.stringify({ name: "api", scripts: { dev: script } }),
      "apps/api/app.js": `require("dotenv").config({ path: [".env", "../../.env"], quiet: true });
        require("fs").writeFileSync("seen.json", JSON.stringify(process.env));`,
    });
    async function seenUnder(...prefix) {
      const result = await app.plain([...prefix, "turbo", "run", "dev"]);
      expect(result.status, result.stdout + result.stderr).toBe(0);
      return seenBy({ ...result, stdout: app.read("apps/api/seen.json") });
    }
    const before = await seenUnder();
    const { stdout } = await app.init();
    expect((await seenUnder("covault", "run", "--")).APP_JWT_SECRET).toBeUndefined();

    const [passed] = /"globalPassThroughEnv": .*/.exec(stdout);
    const [dev] = /"dev": .*/.exec(stdout);
    app.write("turbo.json", `{"tasks": {"dev": {"cache": false}}, ${passed}}`);
    app.write("apps/api/package.json", `{"name": "api", "scripts": {${dev}}}`);
    expect(await seenUnder("covault", "run", "--")).toEqual(before);
    const forProxy = [
      "OPENAI_API_KEY",
      "HTTPS_PROXY",
      "https_proxy",
      "COVAULT_PROXY",
      "NODE_OPTIONS",
      "REQUESTS_CA_BUNDLE",
    ];
    expect(Object.keys(JSON.parse(app.read("apps/api/seen.json")))).toEqual(expect.arrayContaining(forProxy));

    // The owner has revealed the use-only key.
    app.write(".env.local", files[".env.local"]);
    await undo(app, files);
    expect(await seenUnder()).toEqual(before);
  });
});
