import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { findMcpValues } from "../../src/importers/developers/mcp.ts";
import { readKdbx } from "../../src/importers/managers/kdbx.ts";
import { wireEntry } from "../../src/importers/plan.ts";
import { readImport } from "../../src/importers/read.ts";
import { UnreadableFile } from "../../src/importers/text.ts";
import { Import } from "../../src/protocol/wire/entries.ts";

const SEED = "JBSWY3DPEHPK3PXP";
const PEM = "-----BEGIN PRIVATE KEY-----\nbWFkZSB1cA==\n-----END PRIVATE KEY-----\n";
const base64 = (text) => Buffer.from(text).toString("base64");

/** `readable` and `hidden` have each entry's values by name. Content that is not text or bytes is written as JSON. */
async function read(content, password = "") {
  const isRaw = typeof content === "string" || content instanceof Uint8Array;
  const bytes = Buffer.from(isRaw ? content : JSON.stringify(content));
  const { entries, warnings, format } = await readImport({ bytes, name: "app", passphrase: async () => password });
  Import.parse(JSON.parse(JSON.stringify({ entries: entries.map((entry) => wireEntry(entry)) })));

  const valuesOf = (fields) => Object.fromEntries(fields.map(({ name, value }) => [name, value]));
  const byEntry = (test) =>
    Object.fromEntries(entries.map(({ name, fields }) => [name, valuesOf(fields.filter(test))]));
  const isPlain = ({ kind }) => kind === "plain";
  return { format, warnings: warnings.join("\n"), readable: byEntry(isPlain), hidden: byEntry((f) => !isPlain(f)) };
}

const app = (fields) => ({ app: fields });
const secret = (name, rest) => ({ apiVersion: "v1", kind: "Secret", metadata: { name }, ...rest });

test.each([
  [
    "YAML as written",
    "a: 0123\nb: 1e3\nc: no\nd: 1.10\ne: ~",
    app({ a: "0123", b: "1e3", c: "no", d: "1.10", e: "~" }),
  ],
  ["YAML 1.1", "%YAML 1.1\n---\nno: 010\nb: on", app({ no: "010", b: "on" })],
  [
    "YAML merges",
    "a: &x\n  k: v\nb:\n  <<: *x\n  n: |\n    1\n    2\n",
    app({ "a.k": "v", "b.k": "v", "b.n": "1\n2\n" }),
  ],
  ["YAML with commas", "note: name, password\nkey: a,b", app({ note: "name, password", key: "a,b" })],
  ["YAML in a fence", "```yaml\na: b\n```\n", app({ a: "b" })],
  ["JSON numbers", '{"a": 12345678901234567890, "b": 1.10}', app({ a: "12345678901234567890", b: "1.10" })],
  ["JSON with comments", '// mine\n{"a": "x//y", /* b */}', app({ a: "x//y" })],
  ["a program's seed and key", { TOTP_SECRET: SEED, KEY: PEM }, app({ TOTP_SECRET: SEED, KEY: PEM })],
  ["items that are not Bitwarden's", { items: ["a"], key: "b" }, app({ "items.0": "a", key: "b" })],
  ["Doppler", { A: { computed: "x", note: "", computedValueType: { type: "string" } } }, app({ A: "x" })],
  ["Doppler's API", { secrets: { A: { raw: "ref", computed: "x" } }, success: true }, app({ A: "x" })],
  ["Infisical", [{ key: "A", value: "x", type: "shared", _id: "1", tags: [], comment: "" }], app({ A: "x" })],
  ["Infisical's API", { secrets: [{ secretKey: "A", secretValue: "x" }], imports: [] }, app({ A: "x" })],
  ["Parameter Store", { Parameter: { Name: "/a", Value: "x", Type: "SecureString" } }, app({ "/a": "x" })],
  ["Vault 1", { request_id: "1", lease_duration: 9, data: { data: "x" }, auth: null }, app({ data: "x" })],
  ["Vault 2", "data:\n  data:\n    k: x\n  metadata:\n    version: 2", app({ k: "x" })],
  [
    "AWS batches",
    {
      SecretValues: [
        { Name: "a", SecretString: '{"pin": 12345678901234567890}' },
        { Name: "b", SecretString: "{plain" },
        { Name: "c", SecretBinary: base64("text") },
      ],
    },
    { a: { pin: "12345678901234567890" }, b: { value: "{plain" }, c: { value: "text" } },
  ],
  [
    "JSON Lines",
    '{"Name":"a","SecretString":"1"}\n{"Name":"b","SecretString":"2"}',
    { a: { value: "1" }, b: { value: "2" } },
  ],
  [
    "Kubernetes lists",
    { apiVersion: "v1", kind: "SecretList", items: [{ metadata: { name: "a" }, data: { k: base64(PEM), b: "/wA=" } }] },
    { a: { k: PEM, b: "/wA=" } },
  ],
  [
    "Kubernetes manifests",
    `---\n${JSON.stringify(secret("a", { data: { k: base64("old") }, stringData: { k: "new" } }))}\n---\nkind: Service\n---\n`,
    { a: { k: "new" } },
  ],
  [
    "AWS profiles",
    "; mine\n[profile a]\naws_secret_access_key = x/y=\ns3 =\n  max = 1\nregion=eu",
    { "AWS a": { aws_secret_access_key: "x/y=", "s3.max": "1", region: "eu" } },
  ],
  [
    ".npmrc",
    `@a:registry=https://a.example\n//a.example/:_authToken="t"\n//b.example:8/x/:_auth=${base64("u:p:q")}`,
    {
      app: { "@a:registry": "https://a.example" },
      "a.example": { _authToken: "t" },
      "b.example:8/x": { _auth: base64("u:p:q"), username: "u", password: "p:q" },
    },
  ],
  [
    ".netrc",
    'machine a login u password #1 # mine\nmacdef init\nmachine no\n\ndefault login v password "a \\"b"',
    { a: { username: "u", password: "#1" }, default: { username: "v", password: 'a "b' } },
  ],
  [
    "MCP",
    {
      servers: {
        a: { type: "http", url: "u", headers: { Key: "k" } },
        b: { command: "x", args: ["-y", "--key", "v"] },
      },
    },
    { a: { url: "u", Key: "k" }, b: { key: "v" } },
  ],
  ["a PEM key", PEM, app({ private_key: PEM })],
])("reads %s", async (_, content, expected) => {
  expect((await read(content)).readable).toEqual(expected);
});

test("a service account's key stays readable, whole and in parts", async () => {
  const key = { type: "service_account", private_key: PEM };
  expect((await read(key)).readable).toEqual(app({ ...key, json: JSON.stringify(key) }));
});

test("an MCP value comes with its server and its path", () => {
  const config = { projects: { "/a": { mcpServers: { s: { command: "x", env: { K: "v" } } } } } };
  const path = ["projects", "/a", "mcpServers", "s", "env", "K"];
  expect(findMcpValues(config)).toEqual([{ server: "s", path, place: "env", name: "K", value: "v" }]);
  expect(findMcpValues({ servers: { a: { host: "h" } } })).toBeUndefined();
});

test.each([
  [[{ title: "Mail", password: "p", "2fa": SEED }]],
  [
    {
      items: [
        {
          title: "Mail",
          fields: [
            { label: "Password", value: "p" },
            { label: "Code", type: "totp", value: SEED },
          ],
        },
      ],
    },
  ],
  [{ vaults: { v: { items: [{ data: { metadata: { name: "Mail" }, content: { password: "p", totpUri: SEED } } }] } } }],
  [{ data: { folders: [{ name: "Work", logins: [{ name: "Mail", password: "p", otp: { secret: SEED } }] }] } }],
  [`Mail:\n  password: p\n  otp: ${SEED}`],
])("an unknown list of logins hides its seeds %#", async (content) => {
  const { readable, hidden } = await read(content);
  expect(readable.Mail.password).toBe("p");
  expect(JSON.stringify(readable)).not.toContain(SEED);
  expect(Object.values(hidden.Mail)).toEqual([SEED]);
});

test.each([
  [{ Mail: { secret: SEED } }, SEED],
  [[{ name: "Mail", value: `otpauth://totp/?secret=${SEED}` }], SEED],
  [{ Visa: { number: "4111111111111111" } }, "4111111111111111"],
])("a person's seed or card among plain values is hidden %#", async (content, value) => {
  const { readable, hidden } = await read(content);
  expect(readable).toEqual(app({}));
  expect(JSON.stringify(hidden)).toContain(value);
});

describe("authenticators", () => {
  const bytesField = (number, bytes) => [number * 8 + 2, bytes.length, ...Buffer.from(bytes)];
  function transferCode(name, index, settings) {
    const account = [...bytesField(1, Buffer.from("48656c6c6f21deadbeef", "hex")), ...bytesField(2, name), ...settings];
    return `otpauth-migration://offline?data=${encodeURIComponent(base64([...bytesField(1, account), 24, 3, 32, index]))}`;
  }

  test("transfer codes keep their settings, and a missing code is noticed", async () => {
    const { hidden, warnings } = await read(
      `${transferCode("a", 0, [32, 2, 40, 2])}\n${transferCode("b", 1, [48, 1, 56, 5])}`,
    );
    expect(hidden.a.totp).toBe(`otpauth://totp/?secret=${SEED}&algorithm=SHA256&digits=8`);
    expect(hidden.b["otp seed"]).toContain("counter=5");
    expect(warnings).toContain("2 of an export's 3");
  });

  test("Aegis keeps Steam's and counter-based accounts apart from the usual kind", async () => {
    const entries = ["steam", "hotp", "motp"].map((type) => ({
      type,
      issuer: type,
      info: { secret: SEED, counter: 0 },
    }));
    const { hidden, warnings } = await read({ header: {}, db: { entries } });
    expect(hidden.steam).toEqual({ totp: `otpauth://steam/?secret=${SEED}` });
    expect(Object.keys({ ...hidden.hotp, ...hidden.motp })).toEqual(["otp seed"]);
    expect(warnings).toContain("HOTP");
  });
});

describe("KeePass", () => {
  const string = ([key, value]) => `<String><Key>${key}</Key><Value>${value}</Value></String>`;
  const entry = (strings, i) =>
    `<Entry><UUID>${base64(Buffer.alloc(16, 0xa0 + i))}</UUID>${Object.entries(strings).map(string).join("")}</Entry>`;
  const xml = (...entries) => `<KeePassFile><Root><Group>${entries.map(entry).join("")}</Group></Root></KeePassFile>`;
  const target = { Title: "Main", UserName: "ann", Password: "$&amp;", URL: "a.example", Notes: "n1", Own: "o1" };

  test.each([`I:${"a0".repeat(16)}`, "T:main", "U:ann", "A:example", "N:n1", "O:o1"])("follows @%s", async (search) => {
    const chained = { Title: "C", Password: "{ref:u@t:Main}+{REF:P@T:B}" };
    const { readable, warnings } = await read(xml(target, { Title: "B", Password: `{REF:P@${search}}` }, chained));
    expect([readable.B.password, readable.C.password, warnings]).toEqual(["$&", "ann+$&", ""]);
  });

  test("a loop and a missing target are warned of", async () => {
    const { warnings } = await read(xml({ Title: "A", Password: "{REF:P@T:A}", URL: "{REF:A@T:gone}" }));
    expect(warnings).toContain("leads back to itself");
    expect(warnings).toContain('"url" looks like a KeePass reference');
  });

  // KeePassXC 2.7 saved these, with a history, an attachment and a reference in each.
  const database = (name) => readFileSync(`test/fixtures/kdbx/${name}.kdbx`);

  test.each(["3.1-aes", "4-aes", "4-argon2d", "4-argon2id-chacha20"])("opens a database: %s", async (name) => {
    const file = database(name);
    const { readable, warnings } = await read(file, "pâss word");
    const password = "Fig\t<7>é";
    expect(readable).toEqual({ Mail: { username: "ann", password }, Wiki: { username: "bob", password } });
    expect(warnings).toContain('"a.txt" was left out');
    await expect(read(file, "wrong")).rejects.toThrow("password does not open");
    await expect(read(file.subarray(0, -40), "pâss word")).rejects.toThrow(UnreadableFile);
  });

  test("refuses a key derivation that would never end", async () => {
    const file = database("3.1-aes");
    const rounds = file.indexOf(Buffer.from([6, 8, 0])) + 3;
    await expect(read(file.fill(0x7f, rounds, rounds + 8))).rejects.toThrow("too much time");
  });

  /** A database of version 4 with some bytes of its header replaced, and the header's hash made right again. */
  function withHeader(name, before, after) {
    const file = database(name);
    const end = file.indexOf("\r\n\r\n") + 4;
    file.set(after, file.indexOf(before) + before.length);
    file.set(createHash("sha256").update(file.subarray(0, end)).digest(), end);
    return file;
  }
  const parameter = (name, length) => Buffer.from([...Buffer.from(name), length, 0, 0, 0]);

  test.each([
    ["4-aes", parameter("R", 8), [0, 0, 0, 0x20], "too much time"],
    ["4-argon2d", parameter("M", 8), [0, 0, 0, 0x80], "too much time"],
    ["4-argon2d", parameter("I", 8), [0, 0, 0, 0x20], "too much time"],
    ["4-argon2d", parameter("I", 8), Array(8).fill(0xff), "too much time"],
    ["4-aes", parameter("$UUID", 16), [0], "unknown key derivation"],
    ["4-aes", parameter("\x02", 16), [0], "Twofish"],
    ["4-aes", Buffer.from("67fb4bb5", "hex"), [0, 0, 5], "version of the format"],
  ])("refuses a header before it asks for the password: %s, case %#", async (name, before, after, why) => {
    const passphrase = () => expect.fail("It asked for the password.");
    await expect(readKdbx(withHeader(name, before, after), passphrase)).rejects.toThrow(why);
  });

  // The library's own loader would drop this tab.
  test("keeps a tab in a value that is not protected", async () => {
    const { readable } = await read(database("4-tab-in-notes"), "x");
    expect(readable.T.notes).toContain("a\tb");
  });

  test("says of a database that is cut short anywhere that it is damaged", async () => {
    const file = database("4-aes");
    for (let length = 12; length < file.length; length += length < 320 ? 13 : 401) {
      await expect(read(file.subarray(0, length), "pâss word"), `${length}`).rejects.toThrow("damaged or cut short");
    }
  });
});

const aliasBomb = Array.from({ length: 9 }, (_, i) => `a${i + 1}: &a${i + 1} [${Array(9).fill(`*a${i}`)}]`).join("\n");

test.each([
  [{ header: { slots: [] }, db: "hunter2" }, "Aegis export is encrypted"],
  [{ encrypted: true, encKeyValidation_DO_NOT_EDIT: "hunter2" }, "Bitwarden export is encrypted"],
  ["a: hunter2\nsops:\n  mac: x", "sops decrypt"],
  ["[a]\nb = hunter2\n[sops]\nmac = x", "sops decrypt"],
  ["apiVersion: bitnami.com/v1alpha1\nkind: SealedSecret", "only in its cluster"],
  [{ SecretList: [] }, "has no values"],
  ["-----BEGIN CERTIFICATE-----\nhunter2\n-----END CERTIFICATE-----", "public key or a certificate"],
  ["ssh-ed25519 AAAAhunter2", "public key or a certificate"],
  ["-----BEGIN PRIVATE KEY-----\nhunter2", "cut short"],
  [Buffer.from("308209a1020103", "hex"), "PKCS#12"],
  ["$ANSIBLE_VAULT;1.1;AES256\nhunter2", "ansible-vault view"],
  ["<KeyFile><Key>hunter2</Key></KeyFile>", "key file"],
  ["<settings>hunter2</settings>", "not a KeePass 2 export"],
  ["a: 1\nb: hunter2: x", "not valid YAML, from line 2"],
  ["a: !hunter2", "in quotes"],
  ["a: &hunter2", "in quotes"],
  ["a: *hunter2", "in quotes"],
  ["a: {hunter2}", "in quotes"],
  ["a: hunter2\na: b", "Line 2 repeats a name"],
  ['{"a": "hunter2",\n"a": "b"}', "Line 2 repeats a name"],
  ["a: &a [*a]", "holds itself"],
  [`a0: &a0 hunter2\n${aliasBomb}`, "aliases"],
  ["machine a login b password two hunter2", "no keyword"],
  ["otpauth-migration://offline?data=hunter2", "damaged or cut short"],
  ["{}", "no values"],
])("refusal %#: names its cause and quotes no secret", async (content, message) => {
  const error = await read(content).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UnreadableFile);
  expect(error.message).toContain(message);
  expect(error.message).not.toContain("hunter2");
});

test("MCP servers are read from TOML, and a fault is named by its line", async () => {
  const toml = 'model = "m"\n[mcp_servers.wiki]\ncommand = "npx"\nenv = { TOKEN = "a\\"b" } # live\n';
  expect(await read(toml)).toMatchObject({ format: "MCP configuration", readable: { wiki: { TOKEN: 'a"b' } } });
  await expect(read(`${toml}key = hunter2`)).rejects.toThrow(/^The file is not valid TOML, from line 5\. [^=]*$/);
});

test("a program's token stays readable though it looks like a seed, and so does TOML inside YAML", async () => {
  const { readable } = await read(`token: ${SEED}\nconfig: |-\n  [mcp_servers.wiki]`);
  expect(readable).toEqual(app({ token: SEED, config: "[mcp_servers.wiki]" }));
});

test.each([
  [".env", () => `${"A=1\n".repeat(200_001)}not an assignment`, "over 200000 entries"],
  ["JSON", () => `[${"1,".repeat(2_000_001)} cut short`, "over 2000000 values"],
])("a huge %s file is refused at the limit, before its end is read", async (_, content, message) => {
  await expect(read(content())).rejects.toThrow(message);
});
