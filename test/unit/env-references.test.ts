import { expect, test } from "vitest";
import { changesHowProgramsRun } from "../../src/cli/run/unsafe-variables.ts";
import { envFileWithReferences, isFileOfReferences } from "../../src/importers/env/references.ts";
import { isPlainSetting } from "../../src/protocol/plain-settings.ts";

const rewrite = (text) => envFileWithReferences(text, (variable) => `cvt://7/${variable}`);

test.each([
  "PORT=3000",
  "NODE_ENV=development",
  "DB_HOST=localhost",
  "DB_HOST=db.eu-west-1.example.com",
  "LOG_LEVEL=trace",
  "AWS_REGION=eu-west-1",
  "TZ=Europe/Berlin",
  "APP_NAME=My Shop",
  "OPENAI_MODEL=gpt-4o-mini",
  "API_URL=https://api.example.com/v1",
  "REDIS_URL=redis://localhost:6379/0",
  "FEATURE_SEARCH=true",
  "TOKEN_TTL=3600",
  "JWT_EXPIRES_IN=7d",
  "MAX_TOKENS=1024",
  "OPENAI_MAX_OUTPUT_TOKENS=128_000",
  "maxTokens=-1",
  "TOKENS_PER_MINUTE=90000",
  "MAX_SESSIONS_PER_USER=5",
  "TOKEN_LIMIT=4096",
  "TOKEN_BUDGET=20000",
  "PASSWORD_MIN_LENGTH=12",
  "MAX_PASSWORD_ATTEMPTS=5",
  "RSA_KEY_BITS=4096",
  "TEMPERATURE=0.7",
  "AUTH_ENABLED=false",
  "API_KEY=",
  "DB_USER=shop",
  "TRACKER_TEAM=core",
  "GITHUB_REPO=acme/shop",
  "JOBS_QUEUE=mail-out",
  "POSTGRES_DB=shop_development",
  "FIREBASE_PROJECT_ID=shop-4f2a1",
  "NEXT_PUBLIC_STRIPE_KEY=pk_test_51Hq7Zx09Lm",
  "VITE_API_URL=https://api.example.com/?v=2",
])("%s is a plain setting", (line) => {
  expect(isPlainSetting(...line.split(/=(.*)/))).toBe(true);
});

test.each([
  "DB_PASSWORD=localhost",
  "dbPassword=true",
  "ADMIN_PIN=123",
  "DOOR=4711",
  "MAX_PIN=4711",
  "MAX_PASSWORD=123456",
  "MAX_TOKEN=123456",
  "MAX_KEYS_PIN=4711",
  "PIN_FOR_SIGN_IN=4711",
  "API_TOKENS=123456",
  "MAX_TOKENS=4111111111111111",
  "MAX_TOKENS=xK9fQ2mZ7pLw",
  "MAGIC=opensesame",
  "DB_USER=xK9fQ2mZ7pLw",
  "NOT_PUBLIC_KEY=pear",
  "DATABASE_URL=postgres://shop:pear@localhost/shop",
  "DB_CONNECTION=Server=db;Password=pear",
  "API_URL=https://api.example.com/v1?key=pear",
  "ALERT_URL=https://hooks.example.com/T0A1/B2C3/xK9fQ2mZ7pLw",
  "SLACK_WEBHOOK=https://hooks.example.com/pear",
  "BUCKET_NAME=f3a9c1d07be24c58",
  "SECRET_NAME=pear",
  "TRACKER_TEAM=xK9fQ2mZ7pLw",
])("%s is taken for a secret", (line) => {
  expect(isPlainSetting(...line.split(/=(.*)/))).toBe(false);
});

test("a tool's settings change how programs run, and its credentials do not", () => {
  const settings = `YARN_RC_FILENAME yarn_npm_registry_server PNPM_HOME COREPACK_NPM_REGISTRY COREPACK_INTEGRITY_KEYS
    BUN_CONFIG_REGISTRY DOCKER_HOST DOCKER_CONFIG COMPOSE_FILE KUBECONFIG UV_INDEX_URL PIP_TRUSTED_HOST RUSTFLAGS
    CARGO_TARGET_X_RUNNER GOTOOLCHAIN MAVEN_OPTS GIT_COMMON_DIR AWS_CONFIG_FILE TF_CLI_ARGS_plan ESBUILD_BINARY_PATH`;
  const others = `YARN_NPM_AUTH_TOKEN NPM_TOKEN NODE_AUTH_TOKEN DOCKER_PASSWORD DOCKER_USERNAME CARGO_REGISTRY_TOKEN
    UV_PUBLISH_TOKEN POETRY_PYPI_TOKEN_PYPI GIT_TOKEN NODE_URL GOOGLE_API_KEY AWS_SECRET_ACCESS_KEY TF_VAR_password`;
  expect(settings.split(/\s+/).filter((name) => !changesHowProgramsRun(name))).toEqual([]);
  expect(others.split(/\s+/).filter(changesHowProgramsRun)).toEqual([]);
});

test("only the secrets of a file are replaced", () => {
  const before = `# The shop
export API_KEY = 'pear tree' # from billing

PORT="3000"
PEM="one
# two"# a key
OTHER=cvt+file://Other/key
DSN=postgres://u:{{ cvt://Other/password }}@db/x
`;
  const after = `# The shop
export API_KEY = cvt://7/API_KEY # from billing

PORT="3000"
PEM=cvt://7/PEM # a key
OTHER=cvt+file://Other/key
DSN=postgres://u:{{ cvt://Other/password }}@db/x
`;
  expect(rewrite(before)).toEqual({ text: after, clearedLines: [] });
  expect([isFileOfReferences(before), isFileOfReferences(after)]).toEqual([false, true]);
});

test("a secret in a remark is taken out, and its line is named", () => {
  const { text, clearedLines } = rewrite(
    "# OLD_KEY=plum\n# PORT=80\nKEY=pear-tree # was mk_4fT9xQ27bLp0Zr55\n# try pear-tree at pg://u:fig@db",
  );
  expect(text).toBe(
    "# OLD_KEY=[removed]\n# PORT=80\nKEY=cvt://7/KEY # was [removed]\n# try [removed] at pg://u:[removed]@db",
  );
  expect(clearedLines).toEqual([1, 3, 4]);
  expect(isFileOfReferences(text)).toBe(true);
});
