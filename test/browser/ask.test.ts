// Calls that wait for a tap, as the owner meets them. test/clients/approval.test.ts has real programs waiting.
import decodeQR from "qr/decode.js";
import { expect, test } from "vitest";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { inBrowser, PHONE, signedInOwner, visitor } from "../support/browser.ts";
import { mockServer } from "../support/mock-server.ts";
import { ok } from "../support/vault.ts";

const HEADING = "Coder asks to make a call";

async function withBroker(context) {
  const owner = await signedInOwner({ vault: { env: { COVAULT_ALLOW_PRIVATE: "1" } }, context });
  const { vault } = owner;
  const upstream = await mockServer((_, response) => response.end("{}"));
  const agent = await vault.addAgent("Coder");
  const git = { push: ["refs/heads/agent/*"], ask: true };
  const broker = { ...BROKER_PRESETS.github.settings, preset: "github", field: "key", base_url: upstream.url, git };
  const fields = { key: { use_only: true, value: "made-up-key" } };
  ok(await vault.signed("POST", "/api/entries", { name: "Hub", scopes: agent.scope, fields, broker }));

  async function call(method, path, body) {
    const headers = { Authorization: `Bearer ${agent.token}` };
    const reply = await fetch(`${vault.url}/broker/1${path}`, { method, headers, body });
    return { status: reply.status, ...(await reply.json()) };
  }
  return { ...owner, upstream, broker, call };
}

inBrowser("calls that wait for a tap", () => {
  test("a call is shown as text on a phone, and is approved, allowed for a while, taken back or denied", async () => {
    const { vault, user, page, upstream, call } = await withBroker(PHONE);
    const open = ({ request_id }) => user.go(`/requests/${request_id}`, HEADING);

    const body = `<b>safe</b>\u202e\u200b\u001b\n${"filler\n".repeat(10_000)}`;
    const long = await call("DELETE", "/repos/acme/site?x=1", body);
    await open(long);
    await user.sees(`“Coder” wants to send DELETE to ${new URL(upstream.url).host} (GitHub).`);
    for (const text of ["DELETE /repos/acme/site?x=1", "a tap for any DELETE, unless", "The body is cut"])
      await user.sees(text);
    expect(await page.locator("pre").first().innerText()).toMatch(/^<b>safe<\/b>⟨U\+202E⟩⟨U\+200B⟩⟨U\+001B⟩\nfiller/);
    for (const name of ["Approve once", "Deny"]) expect(await user.canTouch(name), name).toBe(true);
    await user.press("Approve once");
    await user.sees("may make the call once");
    const { call_digest } = ok(await vault.get(`/api/requests/${long.request_id}`));
    expect(user.sent.join()).toContain(`/approve?call=${call_digest} `);
    expect((await call("DELETE", "/repos/acme/site?x=1", body)).status).toBe(200);
    await user.sees("the agent has made the call");
    expect(await page.getByRole("button", { name: "Take back" }).count()).toBe(0);

    await open(await call("DELETE", "/repos/acme/logo", "\x89PNG\r\n\x1a\n\0\0\0\rIHDR"));
    await user.sees("is not all text. A tap approves all of it.");
    expect(await page.locator("main").innerText()).not.toContain("⟨U+0000⟩");
    await page.getByText("Show it as text").click();
    await user.sees("⟨U+000D⟩IHDR");

    const mutate = (name) => call("POST", "/graphql", JSON.stringify({ query: `mutation { ${name} { id } }` }));
    const merge = await mutate("mergePullRequest");
    await user.go("/requests", "Requests");
    await user.sees("A call with “Hub”: mergePullRequest");
    await open(merge);
    await page.getByLabel("Allow", { exact: true }).selectOption("Its rule, for 1 hour");
    await user.sees("with any headers: any call under /graphql that runs a GraphQL mutation other than");
    expect(await user.canTouch("Allow for 1 hour")).toBe(true);
    expect(await user.violations()).toEqual([]);
    await user.press("Allow for 1 hour");
    await user.sees("Its rule was allowed for 1 hour, until");
    expect((await mutate("deleteRef")).status).toBe(200);
    await user.go("/requests", "Requests");
    await user.press("Take back");
    await user.sees("The grant is taken back.");

    await open(await mutate("deleteRef"));
    await user.press("Deny");
    await user.fill("Note for the agent", "Keep that branch");
    await user.press("Deny");
    await user.sees("This request was denied.");
    expect(await mutate("deleteRef")).toMatchObject({ reason: "call_denied", note: "Keep that branch" });

    await user.go("/activity", "Activity");
    await user.sees(`Coder asked for a tap to use “Hub”, in request ${long.request_id}`);
    await user.sees("Owner let the agent “Coder” use “Hub” for a call or login that needed a tap");
    await user.sees(`Coder called the service of “Hub”, as granted in request ${long.request_id}`);

    const outsider = await visitor(vault.url);
    await outsider.join(vault, (await vault.addAgent("Outsider", { admin: true })).id);
    await outsider.go(`/requests/${(await call("DELETE", "/repos/acme/private")).request_id}`, HEADING);
    await outsider.sees("You may not see this call");
    expect(await outsider.page.locator("main").innerText()).not.toMatch(/acme|Approve/);
  });

  test("rules are tried, edited without loss, and named when a change removes them", async () => {
    const { vault, user, page, broker } = await withBroker();
    async function trial(method, path, body) {
      await page.getByLabel("Method", { exact: true }).selectOption(method);
      await user.fill("Path", path);
      if (body) await user.fill("GraphQL body", body);
      await user.press("Try");
      return page.locator("[role=status] .notice").innerText();
    }
    await user.go("/entries/1", "Hub");
    await user.sees("A push to any other ref needs a tap.");
    expect(await trial("DELETE", "repos/a/b")).toMatch(/^Asks, by rule 1: any DELETE, unless/);
    expect(await trial("GET", "/orgs")).toMatch(/^Refused, for its path/);
    expect(await trial("POST", "/graphql", "{ viewer { login } }")).toMatch(/^Passes/);
    expect(await trial("POST", "/graphql", "mutation { deleteRef { id } }")).toMatch(/^Asks, by rule 4/);

    await user.press("Edit");
    await user.press("Remove rule 1");
    await user.press("Edit rule 3");
    await page.getByLabel("Only GraphQL mutations").uncheck();
    await page.getByLabel("Only GraphQL mutations").check();
    await user.press("Add a rule");
    await page
      .getByRole("group", { name: /^Methods that ask/ })
      .getByLabel("GET")
      .check();
    await user.fill("Only under", "/repos/*/*/keys, ");
    await user.press("Save", page);
    const approved = await user.approve("This removes or changes 1 ask rule.");
    expect(approved).toMatch(/Removes the rule\s+A tap for any DELETE, unless/);
    expect(approved).toMatch(/Ask rule 7\s+A tap for any GET under \/repos\/\*\/\*\/keys\./);
    const ask = [...broker.ask.slice(1), { methods: ["GET"], paths: ["/repos/*/*/keys"] }];
    expect(ok(await vault.get("/api/entries/1")).broker).toEqual({ ...broker, ask });
  });

  test("a tab that is not drawn counts and announces a request, and still goes idle", async () => {
    const { user, page, call } = await withBroker();
    await page.clock.install();
    // A headless browser shows no notifications, so this stands in for them.
    await page.addInitScript(() => {
      window.notices = [];
      window.Notification = class extends EventTarget {
        static permission = "default";
        static requestPermission = async () => {
          window.Notification.permission = "granted";
          return "granted";
        };
        constructor(title, options) {
          super();
          window.notices.push(Object.assign(this, { title, ...options }));
        }
        close() {}
      };
    });
    await user.signIn("/requests");
    await user.sees("Nothing is waiting.");
    expect(await page.evaluate("Notification.permission")).toBe("default");
    await user.press("Notify me");
    await user.sees("Notifications are allowed.");

    // A background tab gets no frames.
    await page.evaluate("window.requestAnimationFrame = () => 0");
    const { request_id } = await call("DELETE", "/repos/acme/site", "private words");
    await page.clock.fastForward("03:00");
    await expect.poll(() => page.title()).toBe("(1) Requests · Covault");
    const notices = await page.evaluate("notices.map((notice) => ({ ...notice }))");
    expect(notices).toEqual([{ title: "Covault", body: `${HEADING}.`, tag: `request-${request_id}` }]);
    await page.evaluate("notices[0].dispatchEvent(new Event('click'))");
    await user.heading(HEADING);

    await page.clock.fastForward("07:10");
    await user.sees("You were signed out after ten idle minutes.");
    await expect.poll(() => page.title()).toBe("Sign in · Covault");
    expect(user.sent.filter((request) => /^PUT \S+\/api\/session /.test(request))).toEqual([]);
  });

  test("an invite's QR code holds its link, also in the dark theme", async () => {
    const { user, page } = await signedInOwner({ context: { colorScheme: "dark" } });
    await user.press("Invite by link");
    await user.press("Make the link");
    await user.approve("Make a single-use invite.");
    const png = await page.getByRole("img", { name: "The invite link as a QR code" }).screenshot();
    const { data, ...size } = await page.evaluate(async (base64) => {
      const bitmap = await createImageBitmap(new Blob([Uint8Array.from(atob(base64), (char) => char.charCodeAt(0))]));
      const { width, height } = bitmap;
      const canvas = new OffscreenCanvas(width, height).getContext("2d");
      canvas.drawImage(bitmap, 0, 0);
      return { width, height, data: canvas.getImageData(0, 0, width, height).data };
    }, png.toString("base64"));
    expect(decodeQR({ ...size, data })).toBe(await user.shown("invite link"));
    expect(await user.violations()).toEqual([]);
  });
});
