import { zipSync } from "fflate";
import { describe, expect, test } from "vitest";
import { inBatches, wireEntry } from "../../src/importers/plan.ts";
import { readImport } from "../../src/importers/read.ts";
import { parseTotpSeed } from "../../src/protocol/totp.ts";
import { Import } from "../../src/protocol/wire/entries.ts";

/** Whatever is read must also be something that the vault takes. */
async function read(content) {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  const { entries, warnings, format } = await readImport({ bytes, name: "app", passphrase: async () => "wrong" });
  const wired = JSON.parse(JSON.stringify(entries.map((entry) => wireEntry(entry))));
  Import.parse({ entries: wired });
  return {
    entries: wired,
    warnings,
    format,
    l3: entries.flatMap(({ fields }) => fields.filter(({ kind }) => kind === "l3").map(({ name }) => name)),
  };
}

const useOnly = (value) => ({ use_only: true, value });
const SEED = "JBSWY3DPEHPK3PXP";
const onePux = (items) =>
  zipSync({ "export.data": Buffer.from(JSON.stringify({ accounts: [{ vaults: [{ items }] }] })) });
const keePass = (strings, extra = "") =>
  `<?xml version="1.0"?><KeePassFile><Root><Group><Entry>${Object.entries(strings)
    .map(([key, value]) => `<String><Key>${key}</Key><Value>${value}</Value></String>`)
    .join("")}${extra}</Entry></Group></Root></KeePassFile>`;

describe("CSV", () => {
  test("cells arrive exactly", async () => {
    const { entries } = await read('name,url,username,password,note\nA,,"a""""b,c\\", 007 ,"one\n\nthree"\n');
    expect(entries).toEqual([
      { name: "A", fields: { username: 'a""b,c\\', password: " 007 ", notes: "one\n\nthree" } },
    ]);
  });

  test("a file as people save it reads like a clean one", async () => {
    const rows = [
      ["name", "url", "username", "password"],
      ["Café", "https://a.example", "zoë", "p€ss"],
      ["B", "", "u", "x"],
    ];
    const join = (table, separator = ",", ending = "\n") => table.map((row) => row.join(separator)).join(ending);
    const clean = await read(join(rows));
    const variants = [
      `\ufeff${join(rows, ",", "\r\n")}`,
      Buffer.from(`\ufeff${join(rows, "\t")}`, "utf16le"),
      Buffer.from(join(rows).replace("€", "\x80"), "latin1"),
      `sep=;\n${join(rows, ";")}`,
      join([rows[0].map((header) => ` ${header.toUpperCase()}`), [], rows[1], ["", "", "", ""], rows[2]]),
      join(rows.map((row, i) => [i === 0 ? "Favorite" : "1", ...row.toReversed()])),
      `My passwords, March\n\n${join(rows)}`,
    ];
    for (const variant of variants) expect(await read(variant)).toEqual(clean);
  });

  test.each([
    [
      "Bitwarden CSV",
      `folder,type,name,fields,login_uri,login_password,login_totp\nF,login,A,"pin: 1: 2\nmore\nx: y","https://a,https://b",p,${SEED}`,
      {
        password: "p",
        url: "https://a",
        "url 2": "https://b",
        totp: useOnly(SEED),
        pin: "1: 2\nmore",
        x: "y",
        folder: "F",
      },
    ],
    [
      "Firefox CSV",
      "url,username,password,httpRealm,guid\nhttps://A,u,p,,{1}",
      { url: "https://A", username: "u", password: "p" },
    ],
    [
      "1Password or Safari CSV",
      `Title,URL,Username,Password,Notes,OTPAuth,Colour\nA,,u,p,,${SEED},red`,
      { username: "u", password: "p", totp: useOnly(SEED), colour: "red" },
    ],
    [
      "KeePassXC CSV",
      "Group,Title,Username,Password,Icon\nRoot,A,u,p,0",
      { username: "u", password: "p", folder: "Root" },
    ],
  ])("%s", async (format, text, fields) => {
    const result = await read(text);
    expect([result.format, result.entries[0].fields]).toEqual([format, fields]);
  });

  test("LastPass's entities are kept and warned about, and its card notes are L3", async () => {
    const { entries, warnings, l3 } = await read(
      "url,username,password,extra,name,grouping\nhttps://a,u,salt&amp;pepper,,A,\nhttp://sn,,,NoteType:Credit Card,B,",
    );
    expect([entries[0].fields.password, l3, warnings]).toEqual([
      "salt&amp;pepper",
      ["notes"],
      [expect.stringMatching(/^A: its password holds an HTML entity/)],
    ]);
  });
});

test("Bitwarden JSON keeps custom fields and URLs, and names what it cannot", async () => {
  const login = {
    name: "A",
    login: { uris: [{ uri: "https://a" }, { uri: "https://b" }], totp: "not a seed!", fido2Credentials: [{}] },
    fields: [
      { name: "__proto__", value: "x" },
      { name: "big", value: "x".repeat(70_000) },
    ],
  };
  const { entries, warnings, l3 } = await read(
    JSON.stringify({
      items: [login, { name: "", card: { number: "4242", brand: "Visa" }, sshKey: { privateKey: "k" } }],
    }),
  );
  expect(entries[0].fields).toEqual({
    url: "https://a",
    "url 2": "https://b",
    "otp seed": useOnly("not a seed!"),
    "__proto__ 2": "x",
  });
  expect([entries[1], l3]).toEqual([
    { name: "Untitled", fields: { number: useOnly("4242"), brand: "Visa", privateKey: useOnly("k") } },
    ["number", "privateKey"],
  ]);
  expect(warnings).toEqual(
    [/no codes can be made/, /"big" is over 64 KiB/, /passkey/].map((text) => expect.stringMatching(text)),
  );
});

test("a 1PUX item of category 005 has its secret in details.password", async () => {
  const sections = [
    {
      fields: [
        { title: "number", id: "ccnum", value: { creditCardNumber: "4242" } },
        { title: "scan", value: { file: { fileName: "a.png" } } },
      ],
    },
  ];
  const { entries, warnings } = await read(
    onePux([{ categoryUuid: "005", overview: { title: "A" }, details: { password: "p", sections } }]),
  );
  expect([entries, warnings]).toEqual([
    [{ name: "A", fields: { password: "p", number: useOnly("4242") } }],
    ['A: the attachment "a.png" was left out.'],
  ]);
});

test.each([
  [{ otp: `key=${SEED}&amp;size=8&amp;step=60` }, { digits: 8, period: 60 }],
  [{ "TOTP Seed": SEED, "TOTP Settings": "30;S" }, { steam: true }],
  [{ "TimeOtp-Secret-Base32": SEED, "TimeOtp-Algorithm": "HMAC-SHA-256" }, { algorithm: "SHA256" }],
])("KeePass %j is a TOTP seed", async (strings, expected) => {
  const [{ fields }] = (await read(keePass({ Title: "A", Password: " p&lt; ", ...strings }))).entries;
  expect([Object.keys(fields), fields.password]).toEqual([["password", "totp"], " p< "]);
  expect(parseTotpSeed(fields.totp.value)).toMatchObject(expected);
});

test("an otpauth list keeps HOTP as a use-only field", async () => {
  const [totp, hotp] = [
    `otpauth://totp/100%:me?secret=${SEED}`,
    `otpauth://hotp/me?secret=${SEED}&counter=1&issuer=Old+Bank`,
  ];
  const { entries, warnings } = await read(`${totp}\n\n${hotp}\n`);
  expect(entries).toEqual([
    { name: "100%", fields: { username: "me", totp: useOnly(totp) } },
    { name: "Old Bank", fields: { username: "me", "otp seed": useOnly(hotp) } },
  ]);
  expect(warnings).toEqual([expect.stringContaining("HOTP")]);
});

test("a .env file is one entry", async () => {
  const text = "# OLD=hunter2\nexport A='x y'\nEMPTY=\ntotp=1\nR=cvt://Other/key\n";
  expect((await read(text)).entries).toEqual([{ name: "app", fields: { A: "x y", EMPTY: "", "totp variable": "1" } }]);
});

function zipThatDeclares(size) {
  const zip = Buffer.from(zipSync({ "export.data": new Uint8Array(200_000) }, { level: 0 }));
  zip.writeUInt32LE(size, zip.lastIndexOf("PK\x01\x02") + 24);
  return zip;
}

test.each([
  ["", "is empty"],
  [Buffer.from("name,password\n\xcf\xe0\xf0\xee\xeb\xfc,hunter2", "latin1"), "code page other than"],
  ["hunter2 hunter2", "format is not known"],
  ["name,password\nA,hunter2,more", "Row 2 has more cells"],
  ['name,password\nA,"hunter2', "Row 2 has a quote"],
  ['{"encrypted": true, "data": "hunter2"}', "Export again without encryption"],
  ['{"items": ["hunter2"', "not valid JSON"],
  [`{"items": ${"[".repeat(100)}${"]".repeat(100)}}`, "nests deeper than 64"],
  ["<a>".repeat(100), "nests deeper than 64"],
  ['<!DOCTYPE a [<!ENTITY b "hunter2">]><KeePassFile/>', "DOCTYPE"],
  ["<KeePassFile>hunter2</Oops>", "malformed on line 1"],
  [keePass({}, '<String><Key>Password</Key><Value Protected="True">hunter2</Value></String>'), "still encrypted"],
  ["age-encryption.org/v1\nhunter2", "passphrase does not open it"],
  [zipThatDeclares(200_000_000), "over 128 MiB"],
])("refusal %#: names its cause and quotes no secret", async (content, message) => {
  const error = await read(content).catch((thrown) => thrown);
  expect(error.message).toContain(message);
  expect(error.message).not.toContain("hunter2");
});

test("a batch holds at most 1,000 entries and 8 MiB", () => {
  const sizes = (count, value) =>
    inBatches(Array(count).fill({ name: "A", fields: { value } })).map(({ length }) => length);
  expect([sizes(2001, "x"), sizes(200, "x".repeat(65_000))]).toEqual([
    [1000, 1000, 1],
    [128, 72],
  ]);
});

test("a seed or a card number is not left readable, whatever its field is called", async () => {
  const fields = [
    { name: "TOTP", value: SEED },
    { name: "Work card", value: "4111 1111 1111 1111" },
    { name: "order", value: "4111111111111112" },
  ];
  const { entries, l3 } = await read(
    JSON.stringify({
      items: [
        { name: "A", notes: `see\notpauth://totp/?secret=${SEED}`, fields },
        { name: "B", deletedDate: "2020" },
      ],
    }),
  );
  expect([
    entries.map((entry) => Object.keys(entry.fields).filter((name) => !entry.fields[name].use_only)),
    l3,
  ]).toEqual([[["order"]], ["Work card"]]);
});

test("a person's own columns and rows are not taken for a program's", async () => {
  const { entries, warnings } = await read("name,scope,password\nName,Scope,Password!\nShort");
  expect([entries[0].fields, warnings]).toEqual([
    { password: "Password!", scope: "Scope" },
    ["Row 3 ends before its password."],
  ]);
});
