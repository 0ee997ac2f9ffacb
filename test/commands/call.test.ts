import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { cliFor } from "../support/cli.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });

/** Returns the CLI of a new agent, which reaches a service through the entry `name`. */
async function brokerTo(name, answer) {
  const server = createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const agent = await vault.addAgent(name);
  await vault.signed("POST", "/api/entries", {
    name,
    scopes: agent.scope,
    fields: { key: { use_only: true, value: "maple-otter-5521" } },
    broker: { field: "key", base_url: `http://127.0.0.1:${server.address().port}`, methods: ["GET", "POST"] },
  });
  return cliFor(vault, agent);
}

test("binary data passes whole in both directions", async () => {
  const covault = await brokerTo("Echo", async (request, response) => {
    response.end(Buffer.concat(await request.toArray()));
  });
  const input = Buffer.concat([Buffer.from([0x89, 0x50, 0x4e, 0x47]), randomBytes(500_000)]);
  const { status, bytes } = await covault(["call", "Echo", "/", "--stdin", "-H", "Content-Type: image/png"], { input });
  expect(status).toBe(0);
  expect(bytes.equals(input)).toBe(true);
});

test("an answer is printed as it comes, and one that is cut off is a failure", async () => {
  let cutOff;
  const covault = await brokerTo("Stream", (_, response) => {
    response.writeHead(200, { "Content-Type": "text/event-stream" }).write("data: first, and long enough\n\n");
    cutOff = () => response.destroy();
  });
  const { printed, done } = covault.start(["call", "Stream", "/"]);
  await printed(/first/);
  cutOff();
  expect(await done).toMatchObject({ status: 7, stderr: expect.stringContaining("The answer was cut short.") });
});

test("an answer that ends in good order with the vault's notice, as on a Worker, is a failure too", async () => {
  let finish;
  const covault = await brokerTo("Notice", (_, response) => {
    response.write("the first half\n[Covault: this ans");
    finish = () => response.end("wer was cut short]\n");
  });
  const { printed, done } = covault.start(["call", "Notice", "/"]);
  await printed(/first/);
  finish();
  expect((await done).status).toBe(7);
});

test("a redirect's target is shown, and the vault's own refusal is not taken for an answer", async () => {
  const covault = await brokerTo("Moved", (_, response) => {
    response.writeHead(302, { Location: "https://files.example.com/a?b=c" }).end();
  });
  expect(await covault(["call", "Moved", "/"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("302, with a redirect to https://files.example.com/a?b=c\n"),
  });
  expect(await covault(["call", "Moved", "/", "-X", "DELETE"])).toMatchObject({ status: 4, stdout: "" });
});

test("a repeated header keeps both values, and one that the broker leaves out is named", async () => {
  const covault = await brokerTo("Headers", ({ headers }, response) => {
    response.end(JSON.stringify([headers["x-tag"], headers["content-type"]]));
  });
  const headers = ["X-Tag: a", "x-tag: b", "Range: bytes=0-1", "Content-Type: text/csv"].flatMap((text) => [
    "-H",
    text,
  ]);
  expect(await covault(["call", "Headers", "/", "--stdin", ...headers], { input: "a,b" })).toMatchObject({
    status: 0,
    stdout: '["a, b","text/csv"]',
    stderr: "covault: The broker did not send these headers to the service: range.\n",
  });
});

test("an Authorization or CF- header of the caller's is not lost in silence", async () => {
  const covault = await brokerTo("Own", ({ headers }, response) => response.end(Object.keys(headers).join()));
  const headers = ["Authorization: mine", "CF-R2-Jurisdiction: eu", "CF-Ray: 1"].flatMap((text) => ["-H", text]);
  const { stdout, stderr } = await covault(["call", "Own", "/", ...headers]);
  expect(stdout).not.toContain("cf-");
  expect(stderr).toContain("service: authorization.\n");
  expect(stderr).toContain("service: cf-r2-jurisdiction.\n");
});
