// An import loses nothing in silence, and a small file cannot ask for much work.
import { zipSync } from "fflate";
import { describe, expect, test } from "vitest";
import { readImport } from "../../src/importers/read.ts";
import { parseTotpSeed } from "../../src/protocol/totp.ts";

/** Its length is not one that services hand out, so only what stands beside it shows that it is a seed. */
const SEED = "NRQXEY3IFVZXA4TVMNSTE";
const BYTES = "c29tZSBieXRlcyB0aGF0IHN0YW5kIGZvciBjaXBoZXJ0ZXh0";

function read(content, choices = {}) {
  const isRaw = typeof content === "string" || content instanceof Uint8Array;
  const bytes = Buffer.from(isRaw ? content : JSON.stringify(content));
  return readImport({ bytes, name: "app", passphrase: async () => "", ...choices });
}

const fieldsOf = ({ entries }) => entries.flatMap(({ fields }) => fields);
const lines = (count, line) => Array.from({ length: count }, (_, i) => line(i)).join("\n");

describe("a seed that is only called a secret", () => {
  const account = { issuerName: "Forum", userName: "kim", secret: SEED, timeStep: 60, digits: 8 };

  test.each([
    ["in a list under any name", { device: "Tablet", accounts: [account] }],
    ["in a bare list", [account]],
    ["deep in a backup", { backup: { tokens: { forum: account } } }],
    ["beside a login", { items: [{ name: "Wiki", password: "elm" }, account] }],
    ["in YAML", `otps:\n  - label: Forum\n    secret_key: ${SEED}\n    num_digits: 8\n    interval: 60`],
    ["in a table", `Issuer,Account,Secret,Digits,Period\nForum,kim,${SEED},8.0,60`],
    ["after another secret, in a table", `Title,Secret,Seed,Digits,Period\nForum,elm-7,${SEED},8,60`],
    ["after another secret, in a map", { forum: { secret_key: "elm-7", seed: SEED, digits: 8, period: 60 } }],
  ])("is hidden, and keeps its settings: %s", async (_, content) => {
    const holders = fieldsOf(await read(content)).filter(({ value }) => value.includes(SEED));
    expect(holders).toMatchObject([{ name: "totp", kind: "use_only" }]);
    expect(parseTotpSeed(holders[0].value)).toMatchObject({ digits: 8, period: 60 });
  });

  test.each([
    [`Title,Token,Seed,Digits\nForum,elm-7,${SEED},8`, { Token: "secret" }],
    [`Title,Secret,Secret,Digits\nForum,elm-7,${SEED},8`, {}],
  ])("does not take the place of another column's value: %j", async (content, map) => {
    expect(fieldsOf(await read(content, { map })).map(({ value }) => value)).toContain("elm-7");
  });

  test("an account keeps its name, and what else it holds", async () => {
    const { entries } = await read([{ ...account, recovery: "ash-41" }]);
    expect(entries[0].name).toBe("Forum");
    expect(entries[0].fields.map(({ value }) => value)).toEqual(expect.arrayContaining(["kim", "ash-41"]));
  });

  test.each([[{ jwt: { secret: "changethissecret", issuer: "shop", period: 30 } }], [{ SECRET: SEED, DIGITS: 6 }]])(
    "a program's secret stays readable: %j",
    async (content) => {
      expect(fieldsOf(await read(content)).filter(({ kind }) => kind !== "plain")).toEqual([]);
    },
  );
});

test.each([
  [{ iv: "aXY=", iter: 1000, ct: BYTES }, "export is encrypted"],
  [{ Nonce: "aXY=", Payload: BYTES }, "export is encrypted"],
  [{ params: { salt: "aXY=" }, data: BYTES }, "export is encrypted"],
  ['{"title":"Wiki"}\n***5642bee8-a5ff-11dc-8314-0800200c9a66***\n', "1PIF"],
  [`PORT=80\nKEY=${BYTES}\nZWxtcw==\n`, "Line 3 looks like the end of the base64 value"],
])("a refusal names its cause: %j", async (content, cause) => {
  await expect(read(content)).rejects.toThrow(cause);
});

test.each([
  [{ app: "Notes", backup: { iv: "aXY=", ct: BYTES } }, [expect.stringContaining("is encrypted")]],
  [`KEY=${BYTES}\nZWxtczE=\n`, [expect.stringMatching(/^KEY, on line 1: Line 2 looks like the end of the base64/)]],
  [`KEY=${BYTES}\nSEPARATOR==\n`, [expect.stringContaining("read as a variable of its own")]],
  [`KEY=${BYTES}\nAPI_URL=\n`, []],
  [{ salt: "pepper", data: "/var/lib/shop" }, []],
  [{ vault: "acme-production-secrets-eu", auth: { salt: "pepper" } }, []],
  [{ content: "Welcome to our little web site", iterations: 3 }, []],
])("a doubt gets a warning, and its like gets none: %j", async (content, warnings) => {
  expect((await read(content)).warnings).toEqual(warnings);
});

describe("tables", () => {
  test.each([
    ["Rf_fields", 0],
    ["Custom fields", 1],
  ])("a last header %s takes further cells", async (header, warningCount) => {
    const parsed = await read(`Name,Pwd,${header}\nWiki,elm,one,two`);
    expect(fieldsOf(parsed).map(({ value }) => value)).toEqual(["elm", "one", "two"]);
    expect(parsed.warnings).toHaveLength(warningCount);
  });

  test.each(["Nickname", "Alias", "Record title", "App name"])("%s names the entries", async (header) => {
    const { entries } = await read(`URL,Password,First name,${header}\nhttps://sso.example,elm,Kim,Wiki`);
    expect(entries[0].name).toBe("Wiki");
  });

  test("a skipped column, a row above the header and other clients are named as left out", async () => {
    const csv = "Wifi,elm-7\nClient,Name,Password,PIN,Spare\nAcme,A,p,1,\nBirch,B,q,2,";
    const { leftOut } = await read(csv, { map: { PIN: "skip", Spare: "skip" }, client: "Acme" });
    expect(leftOut).toEqual(["column 4 (PIN)", "row 1 above the header", "the rows of other clients"]);
    expect((await read("Client,Name,Password\nAcme,A,p\nBirch,B,q")).leftOut).toEqual([]);
  });
});

describe("a file that expands is refused", () => {
  const LONG = "x".repeat(2 ** 20);
  const keePass = (inner) => `<KeePassFile><Root><Group>${inner}</Group></Root></KeePassFile>`;
  const entry = (title, password) =>
    `<Entry><String><Key>Title</Key><Value>${title}</Value></String><String><Key>Password</Key><Value>${password}</Value></String></Entry>`;
  const largeMap = `base: &base\n${lines(2000, (i) => `  key${i}: value`)}\n`;

  test.each([
    ["YAML's aliases", () => largeMap + lines(190, (i) => `copy${i}: *base`), "aliases expand"],
    ["YAML's merges", () => largeMap + lines(190, (i) => `copy${i}: {<<: *base}`), "aliases expand"],
    [
      "aliases of aliases",
      () => `${largeMap}a: &a [${Array(8).fill("*base")}]\nb: [${Array(8).fill("*a")}]`,
      "aliases expand",
    ],
    ["a long key over many values", () => ({ [LONG]: Array(200).fill(1) }), "expands to over"],
    [
      "a long section over many values",
      () => `[a]\nk=v\n[${LONG}]\n${lines(200, (i) => `k${i}=v`)}`,
      "expands to over",
    ],
    [
      "short rows under a wide header",
      () => `Name,Password${",c".repeat(1990)}\n${lines(6000, () => "a,b")}`,
      "span over",
    ],
    [
      "KeePass's references",
      () => keePass(entry("Source", "x".repeat(60_000)) + entry("Copy", "{REF:P@T:Source}").repeat(300)),
      "references expand",
    ],
    [
      "a long folder name over many entries",
      () => ({
        folders: [{ id: "f", name: LONG }],
        items: Array(200).fill({ type: 1, name: "Wiki", folderId: "f" }),
      }),
      "expands to over",
    ],
    [
      "zipped JSON of empty values",
      () => zipSync({ "export.data": Buffer.from(`[${"[],".repeat(5_100_000)}0]`) }, { level: 0 }),
      "over 10000000 values",
    ],
  ])("%s", async (_, make, cause) => {
    await expect(read(make())).rejects.toThrow(cause);
  });
});
