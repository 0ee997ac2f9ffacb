// A real AWS SDK under `covault run --broker`. One loopback server stands for STS, and another for the service that it calls.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { cliFor } from "../support/cli.ts";
import { scratchFolder } from "../support/commands.ts";
import { sharedMockServer } from "../support/mock-server.ts";
import { AWS_KEY, isSignedWith, ROLE, sharedSts } from "../support/sts.ts";
import { ok } from "../support/vault.ts";

const broker = sharedBroker();
const { vault } = broker;
const sts = sharedSts(vault);
const service = sharedMockServer((_, response) =>
  response.end("<GetCallerIdentityResponse><GetCallerIdentityResult/></GetCallerIdentityResponse>"),
);

function addEntry(name, secret) {
  const settings = { auth: "aws", base_url: sts.url, key_id_field: "id", role_arn: ROLE, region: "eu-west-1" };
  const fields = { id: AWS_KEY.accessKeyId, key: { use_only: true, value: secret } };
  const entry = { name, scopes: broker.agent.scope, fields, broker: { field: "key", ...settings } };
  return vault.signed("POST", "/api/entries", entry).then(ok);
}

beforeAll(async () => {
  await addEntry("AWS", AWS_KEY.secretAccessKey);
  await addEntry("Revoked", "no-longer-good");
});

function node(entry, script, env = {}) {
  const command = ["--broker", entry, "--", process.execPath, "--input-type=module", "-e", script];
  return broker.run(command, { cwd: process.cwd(), env: { AWS_EC2_METADATA_DISABLED: "true", ...env } });
}

test("the SDK signs with minted credentials, whatever others the user has, and never holds the key", async () => {
  const HOME = scratchFolder();
  mkdirSync(join(HOME, ".aws"));
  writeFileSync(join(HOME, ".aws/credentials"), "[default]\naws_access_key_id=OWN\naws_secret_access_key=own\n");
  const script = `
    import { GetCallerIdentityCommand, STSClient } from "@aws-sdk/client-sts";
    await new STSClient().send(new GetCallerIdentityCommand());
    console.log(JSON.stringify(process.env));`;
  const env = { HOME, AWS_ACCESS_KEY_ID: "OWN", AWS_SECRET_ACCESS_KEY: "own", AWS_ENDPOINT_URL: service.url };
  const { status, stdout, stderr } = await node("AWS", script, env);
  expect(status, stderr).toBe(0);

  const [call] = service.seen;
  expect(await isSignedWith(sts.issued[0], call)).toBe(true);
  expect(call.headers.authorization).toContain("/eu-west-1/");
  expect(stdout).not.toContain(AWS_KEY.secretAccessKey);

  const exposure = await cliFor(vault, vault.owner).start(["agent", "exposure", "Agent"]).done;
  expect(exposure.stdout).toMatch(/AWS .*only used; HOLDS AWS credentials until/);
});

test("the listener gives nothing without the run's key", async () => {
  const script = "console.log((await fetch(process.env.AWS_CONTAINER_CREDENTIALS_FULL_URI)).status)";
  expect((await node("AWS", script)).stdout).toBe("401\n");
});

test("if STS refuses, the command is not started, and the user is told why", async () => {
  const { status, stdout, stderr } = await node("Revoked", "console.log('started')");
  expect([status === 0, stdout]).toEqual([false, ""]);
  expect(stderr).toContain("SignatureDoesNotMatch");
});
