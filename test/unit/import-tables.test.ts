import { strToU8, zipSync } from "fflate";
import { describe, expect, test } from "vitest";
import { readImport } from "../../src/importers/read.ts";
import { mapKeyOf, UnmappedTable } from "../../src/importers/table/mapping.ts";

const SEED = "MFRGGZDFMZTWQ2LKNNWG23TPOBYXE43U";

async function read(content, choices = {}) {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  const parsed = await readImport({ bytes, name: "app", passphrase: async () => "", ...choices });
  const valuesOf = ({ fields }) => Object.fromEntries(fields.map(({ name, value }) => [name, value]));
  return {
    ...parsed,
    rows: parsed.entries.map((entry) => ({ name: entry.name, ...valuesOf(entry) })),
    logins: parsed.entries.map((entry) => `${entry.name}|${valuesOf(entry).username}|${valuesOf(entry).password}`),
    readable: parsed.entries.flatMap(({ fields }) => fields.filter(({ kind }) => kind === "plain").map((f) => f.value)),
  };
}

const refusal = (content, choices) =>
  read(content, choices).then(
    () => expect.unreachable(),
    (error) => error,
  );

describe("columns", () => {
  test.each([
    "System,Login,Pwd",
    "Bezeichnung,Benutzer,Kennwort",
    "Nom,Nom d'utilisateur,Mot de passe",
    "Intitulé,Identifiant,Mot de passe",
    "Omschrijving,Gebruiker,Wachtwoord",
    "Título,Usuario,Contraseña",
    "Naam,Gebruikersnaam,Wachtwoord",
    "Nazwa,Użytkownik,Hasło",
    "Название,Логин,Пароль",
    "Device,E-mail,Admin password (current)",
  ])("%s", async (header) => {
    expect((await read(`${header}\nVPN,kim,Oak-12`)).logins).toEqual(["VPN|kim|Oak-12"]);
  });

  test("a looser synonym gives way to a better one, and the result says which became what", async () => {
    const { columns, format } = await read("Service,Name,Email,Login,Password hint,Password\na,b,c,d,e,f");
    expect(columns.map(({ field }) => field)).toEqual([
      "service",
      "name",
      "email",
      "username",
      "password hint",
      "password",
    ]);
    expect(format).toBe("CSV");
  });

  test("a 2FA column may hold a seed, or only say how", async () => {
    const { rows, readable } = await read(`Name,Password,2FA\nA,p,${SEED}\nB,q,SMS`);
    expect([rows[0].totp, rows[1]["2fa"], readable.includes(SEED)]).toEqual([SEED, "SMS", false]);
  });

  test("a space after each comma is dropped, but not one in quotes", async () => {
    const { logins } = await read('Name, User, Password\nA, kim, "x, y"\nB,lee, " z"');
    expect(logins).toEqual(["A|kim|x, y", "B|lee| z"]);
  });

  test("a card's code is not readable", async () => {
    const { readable } = await read("type,account_name,cc_number,code\ncard,Travel,5555555555554444,321");
    expect(readable).toEqual(["card"]);
  });
});

describe("a map", () => {
  test("makes a table with no header readable, and its refusal shows no cell", async () => {
    const text = "Server;Oak-12;user\nMail;Ash-34;lee";
    const error = await refusal(text);
    expect(error).toBeInstanceOf(UnmappedTable);
    expect(error.columns.map(({ number }) => number)).toEqual([1, 2, 3]);
    expect(error.message + JSON.stringify(error.columns)).not.toMatch(/Server|Oak|Ash|lee/);

    const { logins } = await read(text, { map: { 1: "name", 2: "password", 3: "username" } });
    expect(logins).toEqual(["Server|user|Oak-12", "Mail|lee|Ash-34"]);
  });

  test("names unknown headers, and overrides and skips known ones", async () => {
    const unknown = await read("Mikä,Sana\nVPN,Oak-12", { map: { mikä: "name", Sana: "Password" } });
    expect(unknown.rows).toEqual([{ name: "VPN", password: "Oak-12" }]);
    const known = await read("Name,Password,New,Notes\nA,old,new,n", { map: { New: "password", 4: "skip" } });
    expect(known.rows).toEqual([{ name: "A", password: "new", "password 2": "old" }]);
  });

  test("can be for one table of several", async () => {
    const text = "Name,Password\nA,p1\n\nPassword,Name\np2,B";
    const key = mapKeyOf((await read(text)).columns[2]);
    expect((await read(text, { map: { [key]: "pin" } })).rows).toEqual([
      { name: "A", password: "p1" },
      { name: "B", pin: "p2" },
    ]);
  });

  test.each([
    ["Name,Password\nA,p", { map: { Secret: "password" } }, 'no column "Secret"'],
    ["Name,Password\nA,p", { map: { 3: "password" } }, 'no column "3"'],
    ["Name,Password\nA,p", { client: "Oslo" }, "No column of the table names a client"],
    ["Client,Name,Password\nRiga,A,p", { client: "Oslo" }, "The clients are Riga"],
    ["A=1", { client: "Oslo" }, "only for a table"],
  ])("or client that matches nothing is refused: %#", async (text, choices, message) => {
    expect((await refusal(text, choices)).message).toContain(message);
  });
});

describe("clients", () => {
  const text = `company,name,username,password,otp_secret\nOslo,VPN,kim,p1,${SEED}\nRiga,VPN,lee,p2,\n,Spare,max,p3,`;

  test("go in the name", async () => {
    const { logins, clients, readable } = await read(text);
    expect(logins).toEqual(["Oslo - VPN|kim|p1", "Riga - VPN|lee|p2", "Spare|max|p3"]);
    expect([clients, readable.includes(SEED)]).toEqual([["Oslo", "Riga"], false]);
  });

  test("or one is taken", async () => {
    const { logins, clients, warnings } = await read(text, { client: "riga" });
    expect([logins, clients]).toEqual([["VPN|lee|p2"], ["Oslo", "Riga"]]);
    expect(warnings).toEqual(["Rows that name no client were left out: 1."]);
  });
});

describe("rows", () => {
  const top = "Name,Username,Password\nA,kim,p1\n";

  test.each([
    ["a repeated header", "name,username,password\nB,lee,p2"],
    ["a second table", "Password,Name,Username\np2,B,lee"],
    ["a wider one with an odd header", "\nIPv4,Login,Device,Pwd\n,lee,B,p2"],
    ["one with a title, in another language", "Drucker\nKennwort,Titel,Benutzer\np2,B,lee"],
    ["one whose password stays in place", "Username,Name,Password\nlee,B,p2"],
    ["a heading", "\nPrinters,,\nB,lee,p2"],
  ])("%s shifts nothing", async (_, rest) => {
    expect((await read(top + rest)).logins).toEqual(["A|kim|p1", "B|lee|p2"]);
  });

  test.each(["Switch,user,password", "\nServer,user,password", "server,user,password", "Mail,password,Oak-12"])(
    "%j is data",
    async (row) => {
      expect((await read(top + row)).logins).toEqual(["A|kim|p1", row.trim().replaceAll(",", "|")]);
    },
  );

  test("a heading becomes a folder, and a program's folder row is no entry", async () => {
    const headed = await read("Name,Password\nOFFICE,\nA,p\nHome,\nB,q");
    expect(headed.rows.map(({ folder }) => folder)).toEqual(["OFFICE", "Home"]);
    const exported = await read("name,password,type\nWork,,folder\nA,p,password");
    expect(exported.rows.map(({ name }) => name)).toEqual(["A"]);
  });

  test("rows above the header are not dropped in silence", async () => {
    const { warnings } = await read(`B,lee,p2\n\n${top}`);
    expect(warnings).toEqual([expect.stringContaining("(rows 1 to 1) has no header that is known, and was left out")]);
  });

  test("Keeper has no header, even if its first row looks like one", async () => {
    const { rows, format } = await read(
      `Oslo\\Net,Server,user,password,,,\n,NAS,kim,p2,,,Riga,Rack,4,$oneTimeCode,${SEED}`,
    );
    expect(format).toBe("Keeper CSV");
    expect(rows).toMatchObject([
      { name: "Oslo - Server", password: "password", folder: "Oslo\\Net" },
      { name: "Riga - NAS", password: "p2", Rack: "4", totp: SEED },
    ]);
  });

  test("RoboForm's form fields run past its header", async () => {
    const { readable } = await read("Name,Pwd,RfFieldsV2\nA,p,one,two");
    expect(readable).toEqual(["p", "one", "two"]);
  });

  test("too many are refused before the rest is parsed", async () => {
    const error = await refusal(`Name,Password\n${"a,1\n".repeat(202_000)}"never closed`);
    expect(error.message).toContain("over 200000 entries");
  });
});

const KEEPASS_1 = '"Account","Login Name","Password","Web Site","Comments"\n';

test.each([
  [KEEPASS_1 + String.raw`"A","u","a\\b\"c\\","",""`, 'a\\b"c\\', 0],
  [KEEPASS_1 + String.raw`"A","u","a\b\\","",""`, String.raw`a\b\\`, 1],
  [KEEPASS_1 + String.raw`"A","u","a\","",""`, "a\\", 0],
  [`"name","password"\n${String.raw`"A","a\"b\\c"`}`, String.raw`a"b\c`, 1],
  [`"name","password"\n${String.raw`"A","a\\b"`}`, String.raw`a\\b`, 1],
  ["name,password,notes\nA,a\\,b,c", "a,b", 1],
  ["name,password,notes\nA,a\\,b", "a\\", 1],
  ["name,password,notes\nA,a\\\\,b", "a\\\\", 1],
])("a backslash is an escape only on evidence: %#", async (text, password, warningCount) => {
  const { rows, warnings } = await read(text);
  expect([rows[0].password, warnings.length]).toEqual([password, warningCount]);
});

test("a reference is resolved in KeePass's own table, and in no other", async () => {
  const rows = ["Root,Domain,kim,Oak-12,,", "Root,Wiki,{REF:U@T:Domain},{REF:P@T:Domain},,"];
  const keePass = await read(["Group,Title,Username,Password,URL,Notes", ...rows].join("\n"));
  expect([keePass.logins[1], keePass.warnings]).toEqual(["Wiki|kim|Oak-12", []]);

  const other = await read(["Client,Title,Username,Password,URL,Notes", ...rows].join("\n"));
  expect(other.rows[1].password).toBe("{REF:P@T:Domain}");
  expect(other.warnings.join()).toContain("KeePass reference");
});

test.each(["4.5E+11", "4,5E+11", "#WERT!", "Err:509", "03-Mar", "1/2/2031", "TRUE", "9876543210987650"])(
  "a password of %s is kept, with a warning that does not quote it",
  async (value) => {
    const { rows, warnings } = await read(`Name;Password;Due\nA;${value};1/2/2031`);
    expect([rows[0].password, warnings]).toEqual([value, [expect.stringMatching(/^A: its password.*spreadsheet/)]]);
    expect(warnings[0]).not.toContain(value);
  },
);

describe("xlsx", () => {
  const RELATIONSHIP = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
  const relationship = (id, type, target) =>
    `<Relationship Id="${id}" Type="${RELATIONSHIP}/${type}" Target="${target}"/>`;

  /** A cell is text, or the attributes and content of its element. Style 1 pads with zeros, and 2 is a date. */
  function sheet(rows, after = "") {
    const cell = (given, address) => {
      const [attributes, content] = Array.isArray(given) ? given : ['t="inlineStr"', `<is><t>${given}</t></is>`];
      return given === null ? "" : `<c r="${address}" ${attributes}>${content}</c>`;
    };
    const row = (cells, y) =>
      `<row r="${y + 1}">${cells.map((one, x) => cell(one, "ABCD"[x] + (y + 1))).join("")}</row>`;
    return `<worksheet><sheetData>${rows.map(row).join("")}</sheetData>${after}</worksheet>`;
  }

  function workbook(sheets, otherParts = {}) {
    const names = Object.keys(sheets);
    const list = names.map((name) => `<sheet name="${name}" sheetId="1" r:id="${name}"/>`).join("");
    const links = names.map((name) => relationship(name, "worksheet", `worksheets/${name}.xml`)).join("");
    const parts = {
      "[Content_Types].xml": "<Types/>",
      "_rels/.rels": `<Relationships>${relationship("w", "officeDocument", "xl/workbook.xml")}</Relationships>`,
      "xl/workbook.xml": `<workbook xmlns:r="${RELATIONSHIP}"><sheets>${list}</sheets></workbook>`,
      "xl/_rels/workbook.xml.rels": `<Relationships>${links}${relationship("s", "styles", "styles.xml")}</Relationships>`,
      "xl/styles.xml":
        '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/></numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="164"/><xf numFmtId="14"/></cellXfs></styleSheet>',
      ...Object.fromEntries(names.map((name) => [`xl/worksheets/${name}.xml`, sheets[name]])),
      ...otherParts,
    };
    return zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)])), { level: 0 });
  }

  test("every sheet is read, and a merged cell belongs to each of its rows", async () => {
    const merged = '<mergeCells><mergeCell ref="A2:A3"/></mergeCells>';
    const { rows, warnings } = await read(
      workbook({
        About: sheet([["Ask Kim before you edit"]]),
        Net: sheet(
          [
            ["Client", "Name", "Password"],
            ["Oslo", "A", "007"],
            [null, "B", "p2"],
          ],
          merged,
        ),
        Web: sheet([
          ["Passwort", "Name"],
          ["p3", "C"],
        ]),
      }),
    );
    expect(rows.map(({ name, password, folder }) => `${name}|${password}|${folder}`)).toEqual([
      "Oslo - A|007|Net",
      "Oslo - B|p2|Net",
      "C|p3|Web",
    ]);
    expect(warnings).toEqual([expect.stringMatching(/^Table About .* left out/)]);
  });

  test.each([
    [["", "<v>123456789012</v>"], "123456789012", "is a number"],
    [['s="1"', "<v>42</v>"], "00042", "is a number"],
    [['s="2"', "<v>45292</v>"], "2024-01-01", "is a date"],
    [['t="str"', "<f>A2&amp;1</f><v>A1</v>"], "A1", "is a formula"],
    [['t="e"', "<f>oak12x</f><v>#NAME?</v>"], "=oak12x", "is a formula"],
    [['t="e"', "<v>#REF!</v>"], "#REF!", "error message"],
  ])("a password that is not text comes with a warning: %j", async (cell, password, cause) => {
    const { rows, warnings } = await read(
      workbook({
        S: sheet([
          ["Name", "Password"],
          ["A", cell],
        ]),
      }),
    );
    expect([rows[0].password, warnings]).toEqual([password, [expect.stringContaining(cause)]]);
  });

  const logins = (count) => [["Name", "Password"], ...Array(count).fill(["A", "p"])];

  test.each([
    [
      "a merge that is repeated",
      sheet(logins(3000), `<mergeCells>${'<mergeCell ref="A2:A3000"/>'.repeat(2000)}</mergeCells>`),
    ],
    [
      "a long text that is merged down",
      sheet(
        [["Notes", "Password"], ["x".repeat(60_000), "p"], ...Array(900).fill([null, "p"])],
        '<mergeCells><mergeCell ref="A2:A900"/></mergeCells>',
      ),
    ],
    [
      "every column styled again and again",
      `<worksheet><cols>${'<col min="1" max="16384" width="9"/>'.repeat(400)}</cols></worksheet>`,
    ],
    [
      "cells with no address",
      `<worksheet><sheetData><row>${"<c/>".repeat(3000)}</row>${"<row><c/></row>".repeat(3000)}</sheetData></worksheet>`,
    ],
  ])("one that expands is refused: %s", async (_, xml) => {
    expect((await refusal(workbook({ S: xml }))).message).toContain("too large once it is expanded");
  });

  test("a shared string counts for each cell that has it", async () => {
    const links =
      relationship("S", "worksheet", "worksheets/S.xml") + relationship("t", "sharedStrings", "sharedStrings.xml");
    const withRows = (count) =>
      workbook(
        { S: sheet([["Name", "Password"], ...Array(count).fill(["A", ['t="s"', "<v>0</v>"]])]) },
        {
          "xl/_rels/workbook.xml.rels": `<Relationships>${links}</Relationships>`,
          "xl/sharedStrings.xml": `<sst><si><t>${"x".repeat(64_000)}</t></si></sst>`,
        },
      );
    expect((await read(withRows(1))).rows[0].password).toHaveLength(64_000);
    expect((await refusal(withRows(1000))).message).toContain("too large once it is expanded");
  });

  test("one sheet cannot be listed twice", async () => {
    const list = '<sheet name="A" r:id="S"/><sheet name="B" r:id="S"/>';
    const twice = { "xl/workbook.xml": `<workbook xmlns:r="${RELATIONSHIP}"><sheets>${list}</sheets></workbook>` };
    expect((await refusal(workbook({ S: sheet(logins(1)) }, twice))).message).toContain("one sheet twice");
  });

  test("its comments are named as left out", async () => {
    const { leftOut } = await read(workbook({ S: sheet(logins(1)) }, { "xl/comments1.xml": "<comments/>" }));
    expect(leftOut).toEqual(["the workbook's comments"]);
  });

  test("one that would fill the memory is refused", async () => {
    const farCell = '<worksheet><sheetData><row r="900000"><c r="XFD900000"><v>1</v></c></row></sheetData></worksheet>';
    expect((await refusal(workbook({ S: farCell }))).message).toContain("too large");

    const zip = Buffer.from(workbook({ S: sheet([]) }));
    zip.writeUInt32LE(200_000_000, zip.lastIndexOf("PK\x01\x02") + 24);
    expect((await refusal(zip)).message).toContain("too large");
  });
});
