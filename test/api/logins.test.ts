// What the vault signs for a login, and what it refuses. test/clients has the same against real servers.
import { createHash, createHmac, pbkdf2Sync, randomBytes } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { newSshKey, sshChallenge, strings } from "../support/ssh-login.ts";
import { approve } from "../support/taps.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const PASSWORD = "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J";
const POSTGRES = { auth: "postgres", base_url: "postgres://app@10.0.0.5/shop?sslmode=require" };
const [key, host, stranger] = [newSshKey(), newSshKey(), newSshKey()];
const SSH = { auth: "ssh", host_keys: [`${host.line} web1`], users: ["deploy", "git"] };
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Agent");
});

function create(settings, value = settings.auth === "ssh" ? key.file : PASSWORD, scopes = agent.scope) {
  const fields = { secret: { use_only: true, value } };
  return vault.signed("POST", "/api/entries", {
    name: "Server",
    scopes,
    fields,
    broker: { field: "secret", ...settings },
  });
}
const add = async (...args) => ok(await create(...args));
const logIn = ({ id }, body, { token } = agent) => vault.call("POST", `/api/entries/${id}/login`, { token, body });
const reasonOf = async (...args) => (await logIn(...args)).body.reason;

const NONCE = "rOprNGfwEbeRWgbNEkqO";
const SALT = "W22ZaJ0SNY7soEsUEjb6gQ==";
function scram({ iterations = 4096, server_first = `r=${NONCE}%hvY,s=${SALT},i=${iterations}`, ...more } = {}) {
  return {
    auth: "postgres",
    base_url: POSTGRES.base_url,
    nonce: NONCE,
    channel_binding: "none",
    server_first,
    ...more,
  };
}

describe("Postgres", () => {
  const hash = randomBytes(32);
  test.each([
    ["none", "n,,"],
    ["not_offered", "y,,"],
    [{ certificate_hash: hash.toString("base64") }, Buffer.concat([Buffer.from("p=tls-server-end-point,,"), hash])],
  ])("a server accepts the proof, and its own signature is not given away", async (channel_binding, bound) => {
    const challenge = scram({ channel_binding });
    const answer = ok(await logIn(await add(POSTGRES), challenge));
    const [withoutProof, proof] = answer.client_final.split(",p=");
    expect(withoutProof).toBe(`c=${Buffer.from(bound).toString("base64")},r=${NONCE}%hvY`);

    // This is the server's check, from RFC 5802.
    const hmac = (secret, text) => createHmac("sha256", secret).update(text).digest();
    const sha256 = (data) => createHash("sha256").update(data).digest();
    const salted = pbkdf2Sync(PASSWORD, Buffer.from(SALT, "base64"), 4096, 32, "sha256");
    const storedKey = sha256(hmac(salted, "Client Key"));
    const transcript = `n=,r=${NONCE},${challenge.server_first},${withoutProof}`;
    const signature = hmac(storedKey, transcript);
    expect(sha256(Buffer.from(proof, "base64").map((byte, i) => byte ^ signature[i]))).toEqual(storedKey);
    const serverFinal = `v=${hmac(hmac(salted, "Server Key"), transcript).toString("base64")}`;
    expect(answer).toEqual({
      client_final: answer.client_final,
      server_final_sha256: sha256(serverFinal).toString("hex"),
    });
  });

  test("only a whole challenge with a bounded count is answered", async () => {
    const entry = await add(POSTGRES);
    for (const iterations of [1, 4095, 100_001, 2 ** 31])
      expect(await reasonOf(entry, scram({ iterations }))).toBe("iteration_count");
    ok(await logIn(entry, scram({ iterations: 100_000 })));
    const tail = `s=${SALT},i=4096`;
    for (const server_first of [
      `r=${NONCE},${tail}`,
      `r=other,${tail}`,
      `r=${NONCE}x,${tail},m=x`,
      `r=${NONCE}x,s=A,i=4096`,
      "",
    ]) {
      expect(await reasonOf(entry, scram({ server_first })), server_first).toBe("not_a_login");
    }
    expect((await logIn(entry, scram({ nonce: `${NONCE},n=admin` }))).status).toBe(400);
    expect(await reasonOf(entry, scram({ base_url: "postgres://app@staging/shop" }))).toBe("entry_changed");
    expect(await reasonOf(entry, sshChallenge(key, host))).toBe("no_broker");
    expect((await vault.get(`/broker/${entry.id}/`, agent)).body.reason).toBe("credentials_only");
  });

  test("a password that could be guessed is refused, when the login is set up and when it is changed", async () => {
    const guessable = ["postgres", "k7Qx2Vn9Zr4T", "a".repeat(40), "SuperSecretPassword123!", "P@ssw0rdP@ssw0rd"];
    guessable.push("MyCompany_Prod_2024!", "Sup3rS3cr3tP@ssw0rd", "ThisIsMyDatabasePassword", "суперсекретныйпароль");
    // Postgres leaves these marks out.
    guessable.push("k\u00ad7\u2060Q\u200cx\u200d2\ufeffV\u00adn\u20609\u200c");
    for (const value of [...guessable, "change_me_in_production", "1234567890123456789", "qwertyuiopasdfghjkl"]) {
      const { body, text } = await create(POSTGRES, value);
      expect([body.reason, text.includes(value)], value).toEqual(["unfit_secret", false]);
    }
    const { id } = await add(POSTGRES, "npg_4TqZ8xWb2RkM");
    const changed = await vault.signed("PUT", `/api/entries/${id}`, { fields: { secret: "hunter2" } });
    expect(changed.body.reason).toBe("unfit_secret");
  });
});

describe("SSH", () => {
  test("a login to a listed server is signed, with or without the host's key in it", async () => {
    const entry = await add(SSH);
    expect(entry).toMatchObject({ public_key: key.line, broker: { base_url: "" } });
    for (const options of [{}, { method: "publickey-hostbound-v00@openssh.com", after: strings(host.blob) }]) {
      const challenge = sshChallenge(key, host, options);
      const { signature } = ok(await logIn(entry, challenge));
      expect(key.hasSigned(Buffer.from(challenge.data, "base64"), Buffer.from(signature, "base64"))).toBe(true);
    }
  });

  test("nothing else is signed, and a refusal counts as no use", async () => {
    const entry = await add(SSH);
    const notLogins = [
      { signer: stranger },
      { requestId: randomBytes(32) },
      { is_forwarded: true },
      { service: "other" },
      { method: "hostbased" },
      { algorithm: "ssh-rsa" },
      { after: Buffer.from("x") },
      { after: strings(host.blob) },
      { method: "publickey-hostbound-v00@openssh.com" },
      { method: "publickey-hostbound-v00@openssh.com", after: strings(stranger.blob) },
    ];
    for (const options of notLogins) {
      expect(await reasonOf(entry, sshChallenge(key, host, options)), Object.keys(options).join()).toBe("not_a_login");
    }
    expect(await reasonOf(entry, { ...sshChallenge(key, host), session: undefined })).toBe("not_a_login");
    expect(await reasonOf(entry, { ...sshChallenge(key, host), data: btoa("SSHSIG") })).toBe("not_a_login");
    expect(await reasonOf(entry, sshChallenge(key, stranger))).toBe("host_not_listed");
    expect(await reasonOf(entry, sshChallenge(key, host, { user: "root" }))).toBe("user_not_listed");
    expect(await reasonOf(entry, sshChallenge(stranger, host))).toBe("entry_changed");
    expect(ok(await vault.get(`/api/audit?entry_id=${entry.id}&action=entry.broker,entry.login&outcome=ok`))).toEqual(
      [],
    );
  });

  test("the vault makes a key that nobody has seen, and never in place of a value", async () => {
    const body = { name: "Made", fields: {}, broker: { ...SSH, field: "key" }, make_key: true };
    const made = ok(await vault.signed("POST", "/api/entries", body));
    expect(made).toMatchObject({
      fields: { key: { use_only: true } },
      public_key: expect.stringMatching(/^ssh-ed25519 \S{68}$/),
    });
    expect(JSON.stringify(made)).not.toContain("PRIVATE");
    expect(ok(await vault.get(`/api/entries/${made.id}?view=meta`)).public_key).toBe(made.public_key);
    expect(ok(await vault.get(`/api/agents/${vault.owner.id}/exposure`)).map(({ name }) => name)).not.toContain("Made");

    const again = await vault.signed("PUT", `/api/entries/${made.id}`, { make_key: true });
    expect([again.status, again.body.message]).toEqual([400, expect.stringContaining("has a value already")]);
    expect(ok(await vault.signed("PUT", `/api/entries/${made.id}`, made)).public_key).toBe(made.public_key);

    const { ticket } = ok(await vault.signed("POST", "/api/export"));
    const page = { token: vault.owner.token, body: { ticket, after: made.id - 1 } };
    const { entries } = ok(await vault.call("POST", "/api/export/entries", page));
    const { ids } = ok(await vault.signed("POST", "/api/import", { entries }));
    expect(ok(await vault.get(`/api/entries/${ids[0]}`)).public_key).toBe(made.public_key);
  });
});

test("a setting that would do nothing, or hold a secret, is refused", async () => {
  const url = (rest) => ({ ...POSTGRES, base_url: `postgres://app${rest}` });
  const refused = [
    [url(`:${PASSWORD}@db/shop`), "must not hold the password"],
    [url(`@db/shop?password=${PASSWORD}`), "may have only the parameters"],
    [url(`:1/${PASSWORD}@db/shop`), "must be like"],
    [url("@db/shop?host=other"), "may have only the parameters"],
    [url("@db/shop?sslmode=verify"), "sslmode"],
    [url("@db/shop?sslmode=require&sslmode=disable"), "must not repeat"],
    [url("@db/shop?sslrootcert=ca.pem"), "must require TLS"],
    [url("@a,b/shop"), "must be like"],
    [{ ...POSTGRES, base_url: "https://example.com" }, "must be like"],
    [{ ...POSTGRES, methods: ["GET"] }, "methods: is not for a login"],
    [{ ...POSTGRES, ask: [{ methods: ["DELETE"] }] }, "only the rule {}"],
    [{ ...POSTGRES, users: ["app"] }, "is only for auth"],
    [{ base_url: POSTGRES.base_url }, "must be an http or https URL"],
    [{}, "base_url: is required"],
    [{ auth: "ssh" }, "host_keys: is required"],
    [{ ...SSH, host_keys: [] }, "must name a server's key"],
    [{ ...SSH, host_keys: [host.line.replace("ssh-ed25519", "ssh-rsa")] }, "not a key of the type"],
    [{ ...SSH, host_keys: [host.line.slice(0, -8)] }, "not a key of the type"],
    [{ ...SSH, users: ["*"] }, "no * or other pattern"],
    [{ ...SSH, base_url: "https://example.com" }, "is not for auth"],
  ];
  for (const [settings, why] of refused) {
    const { status, body } = await create(settings);
    expect([status, body.message], why).toEqual([400, expect.stringContaining(why)]);
    expect(body.message).not.toContain(PASSWORD);
  }
  expect((await create(SSH, key.line)).body.reason).toBe("unfit_secret");
});

test("a login counts towards the hourly cap, is exposure as `used`, and ends with a lock", async () => {
  const capped = await vault.addAgent("Capped", { max_entries_per_hour: 1 });
  const [first, second] = [await add(POSTGRES, PASSWORD, capped.scope), await add(SSH, key.file, capped.scope)];
  ok(await logIn(first, scram(), capped));
  expect(await reasonOf(second, sshChallenge(key, host), capped)).toBe("hourly_cap");
  expect(ok(await vault.get(`/api/agents/${capped.id}/exposure`))).toMatchObject([
    { how: "used", needs_rotation: false },
  ]);

  ok(await vault.signed("PUT", `/api/agents/${capped.id}`, { locked: true }));
  expect(await reasonOf(first, scram(), capped)).toBe("locked");
  expect((await vault.get(`/api/entries/${first.id}/login`, capped)).body.reason).toBe("locked");
});

test("a tap is for one user at one server, and for the entry as it was", async () => {
  const entry = await add({ ...SSH, ask: [{}] });
  const attempt = (user) => logIn(entry, sshChallenge(key, host, { user }));
  const { request_id } = (await attempt("deploy")).body;
  const request = ok(await vault.get(`/api/requests/${request_id}`));
  expect(request).toMatchObject({
    method: "LOGIN",
    call: { login: { user: "deploy", server: expect.stringMatching(/^web1 \(SHA256:/) } },
  });

  await approve(vault, request_id);
  expect((await attempt("git")).body.reason).toBe("approval_required");
  ok(await attempt("deploy"));
  await approve(vault, (await attempt("deploy")).body.request_id, { allow_rule_seconds: 3600 });
  ok(await attempt("deploy"));
  ok(await attempt("deploy"));
  expect((await attempt("git")).body.reason).toBe("approval_required");

  ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { broker: { ...entry.broker, users: ["deploy"] } }));
  expect((await attempt("deploy")).body.reason).toBe("approval_required");
});
