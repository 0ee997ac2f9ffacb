// Logins to Postgres and SSH, as the owner and a technician meet them.
import { createHash, generateKeyPairSync } from "node:crypto";
import sshpk from "sshpk";
import { expect, test } from "vitest";
import { inBrowser, PHONE, signedInOwner, visitor } from "../support/browser.ts";
import { newSshKey, sshChallenge } from "../support/ssh-login.ts";
import { ok } from "../support/vault.ts";

const [key, host, other] = [newSshKey(), newSshKey(), newSshKey()];
const fingerprintOf = ({ blob }) => `SHA256:${createHash("sha256").update(blob).digest("base64").replace("=", "")}`;
const SSH = { auth: "ssh", field: "key", host_keys: [`${host.line} web1`] };
const SERVER = `web1 (${fingerprintOf(host)})`;

async function addSshLogin(vault, scopes, settings) {
  const fields = { key: { use_only: true, value: key.file } };
  ok(await vault.signed("POST", "/api/entries", { name: "Web", scopes, fields, broker: { ...SSH, ...settings } }));
}

const logIn = (vault, { token }, server = host) =>
  vault.call("POST", "/api/entries/1/login", { token, body: sshChallenge(key, server) });

async function sentenceOfEdit(vault, user, edit) {
  const body = { kind: "change", method: "PUT", path: "/api/entries/1", body: edit };
  const { id } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body }));
  await user.go("/keys", "Hardware keys");
  await user.go(`/requests/${id}`, "Owner asks for a change");
  const sentence = await user.page.getByText(/^Save changes to/).innerText();
  await user.press("Deny");
  await user.sees("This request was denied.");
  return sentence;
}

inBrowser("logins in the console", () => {
  test("the Database template sets up a Postgres login, and refuses a weak or misplaced password", async () => {
    const { vault, user, page } = await signedInOwner();
    await user.go("/entries/new", "New entry");
    await page.getByLabel("Database", { exact: true }).check();
    await page.getByLabel("Agents log in to Postgres").check();
    await user.fill("Name", "Shop");
    const values = ["db.example.com", "6432", "shop", "app@eu", "Summer2024Summer2024"];
    for (const [i, value] of values.entries()) await user.fill(`Value of field ${i + 1}`, value);
    await page.getByLabel("Each login waits for a tap").check();
    await user.press("Save", page);
    await user.sees("The password in “password” could be guessed");
    await user.inspect("postgres-editor");
    await user.fill("Value of field 5", "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J");
    await user.press("Save", page);
    await user.heading("Approve with your key");
    await user.inspect("postgres-dialog");
    const approved = await user.approve("Logs in to Postgres as “app@eu” at db.example.com:6432");
    expect(approved).toMatch(/other databases are open too.*server is not verified.*Each login waits for a tap/s);
    expect(await user.shown("command")).toBe("covault run --broker Shop -- psql");
    expect(await user.shown("reference")).toBe("cvt+broker://1/url");
    expect(await page.locator("main").innerText()).not.toMatch(/Try a call|base URL|Archives/i);
    expect(ok(await vault.get("/api/entries/1"))).toMatchObject({
      fields: { password: { use_only: true } },
      broker: { base_url: "postgres://app%40eu@db.example.com:6432/shop?sslmode=require", ask: [{}] },
    });

    await user.press("Edit");
    await user.fill("Value of field 2", "7432");
    expect(await page.getByLabel("Connection URL").inputValue()).toContain("db.example.com:7432");
    await user.fill("Value of field 5", "Summer2024Summer2024");
    await user.press("Save", page);
    await user.sees("The password in “password” could be guessed");
    await user.fill("Value of field 5", "");
    await user.fill("Connection URL", "postgres://app:hunter2@db.example.com/shop");
    await user.press("Save", page);
    await user.sees("must not hold the password");
    expect((await page.locator("body").innerText()) + user.sent.join()).not.toContain("hunter2");
    await user.fill("Connection URL", "postgres://app@db.example.com/shop?application_name=a+b");
    await page.getByLabel("Each login waits for a tap").uncheck();
    await user.press("Save", page);
    const loosened = await user.approve("Logins will no longer wait for a tap.");
    expect(loosened).toContain("Until now it was “app@eu” at db.example.com:6432. Its TLS will be weaker.");
    expect(loosened).toMatch(/TLS\s+Optional.*“application_name=a\+b”.*TLS until now\s+Required/s);

    await user.heading("Shop");
    await user.press("Edit");
    await user.heading("Edit entry");
    await page
      .getByRole("button", { name: /^Remove/ })
      .last()
      .click();
    await user.press("Save", page);
    await user.sees("Choose the field that holds the broker's secret.");

    await user.press("Cancel", page);
    await user.press("Discard");
    const parked = await sentenceOfEdit(vault, user, {
      fields: { password: { use_only: true, value: "Summer2024Summer2024" } },
    });
    expect(parked).toContain("The vault will refuse this. The password in “password” could be guessed");
  });

  test("an SSH login takes pasted host keys, and a key that the vault makes or that is pasted", async () => {
    const { vault, user, page } = await signedInOwner();
    const stored = async () => ok(await vault.get("/api/entries/1"));
    await user.go("/entries/new", "New entry");
    await user.fill("Name", "Web");
    await page.getByText("Broker and canary").click();
    await page.getByLabel("Broker", { exact: true }).selectOption("SSH login");
    await user.fill("Host keys", `@revoked web1 ${host.line}`);
    await user.press("Save", page);
    await user.sees("must be an Ed25519, ECDSA or RSA public key");
    await user.fill("Host keys", `# web1:22 SSH-2.0\n[web1]:2222 ${host.line}\n\n|1|c2FsdA==|aGFzaA== ${other.line}\n`);
    await user.inspect("ssh-editor");
    await user.press("Save", page);
    await user.heading("Approve with your key");
    await user.inspect("ssh-dialog");
    const approved = await user.approve("The vault makes a new key");
    expect(approved).toContain("as any user");
    expect(approved).not.toMatch(/Fields\s+None/);
    expect(approved).toContain(`“[web1]:2222”, with the key ${fingerprintOf(host)}`);
    expect(await user.shown("command")).toBe("covault run --broker Web -- ssh USER@HOST");
    const made = await stored();
    expect(made.broker.host_keys).toEqual([`${host.line} [web1]:2222`, other.line]);
    expect(await user.shown("public key")).toBe(made.public_key);
    await page.getByRole("figure", { name: "command" }).scrollIntoViewIfNeeded();
    await user.inspect("ssh-entry");

    await user.press("Edit");
    await user.press("Add field");
    await user.fill("Name of field 2", "mine");
    await user.fill("Value of field 2", key.line);
    await page.getByLabel("Private key", { exact: true }).selectOption("mine");
    await user.fill("Users", "deploy, git,ci ");
    await user.press("Save", page);
    await user.sees("The key in “mine” must be an Ed25519 or RSA private key");
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 1024 });
    const short = sshpk.parsePrivateKey(privateKey.export({ type: "pkcs1", format: "pem" }));
    await user.fill("Value of field 2", short.toString("openssh"));
    await user.press("Save", page);
    await user.sees("The key in “mine” must have 2048 to 8192 bits.");
    await user.fill("Value of field 2", "");
    await page.evaluate((text) => navigator.clipboard.writeText(text), key.file);
    await page.getByLabel("Value of field 2").press("ControlOrMeta+V");
    await user.press("Save", page);
    expect(await user.approve("as “deploy” or “git” or “ci”, with the key in “mine”")).not.toContain("makes a new key");
    expect(await stored()).toMatchObject({ public_key: key.line, fields: { mine: { use_only: true } } });

    // A new key never takes the place of one that may be in use.
    await user.press("Edit");
    await page.getByLabel("Private key", { exact: true }).selectOption("Let the vault make a new key");
    await user.press("Save", page);
    await user.heading("Approve with your key");
    await user.inspect("ssh-new-key");
    const renewed = await user.approve("with the key in “private_key_2”");
    expect(renewed).toContain("The old key stays in “mine”, and works until you take its line out of authorized_keys.");
    expect(renewed).toContain(key.line);
    expect(Object.keys((await stored()).fields)).toEqual(["private_key", "mine", "private_key_2"]);

    const body = { name: "Parked", fields: {}, broker: SSH, make_key: true };
    const change = { kind: "change", method: "POST", path: "/api/entries", body };
    const parked = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body: change }));
    await user.go(`/requests/${parked.id}`, "Owner asks for a change");
    await user.sees(`“web1”, with the key ${fingerprintOf(host)}`);
  });

  test("an edit that lets a login do more says so, and one that does not says nothing", async () => {
    const { vault, user } = await signedInOwner();
    const ssh = { ...SSH, users: ["deploy", "git"] };
    await addSshLogin(vault, "", ssh);
    const warningsOf = async (broker) => (await sentenceOfEdit(vault, user, { broker })).replace(/^.*?”\. ?/, "");
    expect(await warningsOf(SSH)).toBe("It will log in as any user. Until now it was only “deploy” or “git”.");
    expect(await warningsOf({ ...ssh, users: ["git", "root"] })).toContain("It will log in as “root”.");
    expect(await warningsOf({ ...ssh, host_keys: [`${other.line} web1`] })).toBe("It will trust 1 new host key.");
    expect(await warningsOf({ ...ssh, users: ["git"], host_keys: [`${host.line} renamed`] })).toBe("");
    expect(await warningsOf({ field: "key", base_url: "https://api.example.com" })).toContain("replaces the login");

    // A key that only moves to another field is still in use, so its line must stay.
    const renamed = { broker: { ...ssh, field: "moved" }, fields: { moved: { use_only: true, value: key.file } } };
    expect(await sentenceOfEdit(vault, user, renamed)).toBe("Save changes to “Web”.");
    const replaced = { fields: { key: { use_only: true, value: other.file } } };
    expect(await sentenceOfEdit(vault, user, replaced)).toContain("The old key stays in the entry's history");

    const postgres = (query) => ({ auth: "postgres", field: "key", base_url: `postgres://app@db/shop?${query}` });
    const broker = postgres("sslmode=verify-ca&sslrootcert=ca.pem");
    ok(await vault.signed("PUT", "/api/entries/1", { broker, fields: { key: "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J" } }));
    for (const [query, expected] of [
      ["sslmode=require", "Its TLS will be weaker."],
      ["sslmode=verify-full&sslrootcert=ca.pem&channel_binding=disable", "Its TLS will be weaker."],
      ["sslmode=verify-ca&sslrootcert=other.pem", "It will trust other root certificates."],
      ["sslmode=verify-full&sslrootcert=ca.pem", ""],
    ]) {
      expect(await warningsOf(postgres(query)), query).toBe(expected);
    }
  });

  test("the ssh command names the one user and server, unless a shell or ssh could misread them", async () => {
    const { vault, user } = await signedInOwner();
    const cases = [
      ["deploy", "web1.example.com:2222", "ssh -p 2222 deploy@web1.example.com"],
      ["deploy", "[web1]:2222", "ssh -p 2222 deploy@web1"],
      ["$USER", "the old one; in the cellar", "ssh USER@HOST"],
      ["-v", "-v", "ssh USER@HOST"],
    ];
    for (const [i, [name, comment, command]] of cases.entries()) {
      await addSshLogin(vault, "", { users: [name], host_keys: [`${host.line} ${comment}`] });
      await user.go("/keys", "Hardware keys");
      await user.go(`/entries/${i + 1}`, "Broker");
      expect(await user.shown("command")).toBe(`covault run --broker Web -- ${command}`);
    }
  });

  test("a login that waits is approved once, allowed for a while and taken back, and Activity says so", async () => {
    const { vault, user, page } = await signedInOwner({ context: PHONE });
    const agent = await vault.addAgent("Coder");
    await addSshLogin(vault, agent.scope, { ask: [{}] });
    async function ask() {
      const { request_id } = (await logIn(vault, agent)).body;
      await user.go("/requests", "Requests");
      await user.sees(`A login with “Web” to SSH as “deploy” at ${SERVER}`);
      await user.go(`/requests/${request_id}`, "Coder asks to log in");
      await user.sees(`“Coder” wants to log in to SSH as “deploy” at ${SERVER}.`);
      return request_id;
    }

    const first = await ask();
    await user.sees("once, within ten minutes. A session that the agent opens goes on");
    expect(await user.canTouch("Approve once")).toBe(true);
    await user.inspect("login-request");
    await user.press("Approve once");
    await user.sees("The agent may log in once");
    ok(await logIn(vault, agent));
    await user.sees("has used it for one login");
    expect(await page.locator("main").innerText()).not.toMatch(/\bcall\b|LOGIN|No answer/);
    await user.inspect("login-outcome");

    const second = await ask();
    await user.press("Deny");
    await user.sees("For 10 minutes, the same login by this agent is refused");
    await user.press("Cancel");
    await page.getByLabel("Allow", { exact: true }).selectOption("Such logins, for 1 hour");
    await user.sees("as often as it likes for 1 hour");
    await user.press("Allow for 1 hour");
    await user.sees("Such logins were allowed for 1 hour, until");
    await user.go("/requests", "Requests");
    await user.sees("“Coder” is allowed logins with “Web”");
    await user.press("Take back");
    await user.sees("Open sessions go on.");

    await logIn(vault, agent, other);
    await user.go("/activity", "Activity");
    const granted = user.row(`Coder began a login with “Web”, as granted in request ${first}`);
    expect(await granted.innerText()).toContain(`deploy at ${SERVER}`);
    expect(await user.row("Server not listed").innerText()).toContain("Coder tried to log in with “Web”");
    await user.sees(`Owner denied request ${second}, or took back its grant`);
    await user.sees("Coder used “Web” through the broker");
    await user.inspect("login-activity");
  });

  test("a technician sees the command, and asks for the lease that a login takes", async () => {
    const { vault, user: owner } = await signedInOwner();
    const dana = await vault.addAgent("Dana", { all_access: true });
    await addSshLogin(vault, "");
    expect((await logIn(vault, dana)).status).not.toBe(200);

    const user = await visitor(vault.url);
    await user.page.goto(vault.url);
    await user.press("Read with a token");
    await user.fill("Token", dana.token);
    await user.press("Sign in");
    await user.heading("Entries");
    await user.go("/entries/1", "Logging in");
    expect(await user.shown("command")).toBe("covault run --broker Web -- ssh USER@web1");
    expect(await user.shown("command that connects")).toBe(`covault login --url ${vault.url}`);
    await user.inspect("login-technician");
    await user.press("Ask for a lease");
    await user.fill("Reason", "Ticket 7");
    await user.press("Send request");
    await user.sees("Waiting");

    const [{ id }] = ok(await vault.get("/api/requests"));
    await owner.go(`/requests/${id}`, "Dana asks for access");
    await owner.sees("Logs in to SSH as any user");
    await owner.inspect("login-access");
    await owner.press("Grant access");
    await owner.approve("Let “Dana” read and use “Web”");
    ok(await logIn(vault, dana));
    await user.go("/entries/1", "Logging in");
    await user.sees("You have a lease until");
    const askButton = user.page.getByRole("button", { name: "Ask for a lease" });
    expect(await askButton.count()).toBe(0);
    await user.inspect("login-leased");

    await owner.go("/requests", "Requests");
    await owner.sees("“Dana” has “Web”");
    await owner.press("Revoke");
    await owner.approve("End the lease of “Web” to “Dana”");
    await owner.go(`/requests/${id}`, "Dana asks for access");
    await owner.sees("The lease has since been ended early.");
    await askButton.waitFor();

    await addSshLogin(vault, "");
    ok(await vault.signed("PUT", "/api/entries/2", { name: "1" }));
    await user.go("/entries/2", "Logging in");
    await user.press("Ask for a lease");
    expect(await user.page.getByRole("textbox").first().inputValue()).toBe("2");

    await addSshLogin(vault, dana.scope);
    await user.go("/entries/3", "Logging in");
    expect(await askButton.count()).toBe(0);
  });
});
