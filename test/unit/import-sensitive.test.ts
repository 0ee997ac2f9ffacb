import { generateKeyPairSync } from "node:crypto";
import { expect, test } from "vitest";
import { Item } from "../../src/importers/item.ts";

const SEED = "MFRGGZDFMZTWQ2LKNNWG23TPOBYXE43U";
const CARD = "4000056655665556";
const key = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
const PEM = key.export({ type: "pkcs8", format: "pem" });

function add(name, value, title = "Site") {
  const parsed = { entries: [], warnings: [] };
  new Item(parsed, title).add(name, value);
  return { ...parsed.entries[0].fields[0], warnings: parsed.warnings };
}

test.each(["2FA", "otp_secret", "MFA key", "Authenticator", "Zwei-Faktor"])("a seed under %j makes codes", (name) => {
  expect(add(name, SEED)).toMatchObject({ name: "totp", kind: "use_only", value: SEED });
  expect(add(name, "mfrg gzdf mztw q2lk")).toMatchObject({ name: "totp" });
});

test.each([
  ["extra", SEED],
  ["Token", SEED],
  ["Login code", SEED],
  ["Password notes", `Use ${SEED} for the app`],
  ["Client info", SEED],
  ["extra", SEED.toLowerCase()],
  ["extra", "MFRG GZDF MZTW Q2LK"],
  ["notes", `Ask Ann.\nThe 2FA key is ${SEED.slice(0, 20)}.`],
  ["notes", JSON.stringify({ x: SEED })],
  ["notes", `otpauth:\\/\\/totp\\/a?secret=ABCD`],
  ["password", SEED, "Mail 2FA"],
])("a seed in %s as %j is use-only, with a warning", (name, value, title) => {
  expect(add(name, value, title)).toMatchObject({ name, value, kind: "use_only", warnings: [expect.any(String)] });
});

test.each([
  ["extra", "3056 930902 5904"],
  ["notes", `Pay with ${CARD.replace(/\d{4}(?=\d)/g, "$& ")}, until May.`],
  ["notes", JSON.stringify({ text: `card\n${CARD}` })],
  ["notes", JSON.stringify({ verificationNumber: "123" })],
  ["notes", "[Interface]\nPrivateKey = c2VjcmV0"],
  ["notes", JSON.stringify({ a: PEM })],
  ["extra", btoa(PEM)],
  ["extra", PEM.split("\n").slice(1, -2).join("")],
  ["extra", JSON.stringify(key.export({ format: "jwk" }))],
  ["password", CARD, "Firm card"],
])("a card or key in %s is hardware-only: case %#", (name, value, title) => {
  expect(add(name, value, title)).toMatchObject({ name, value, kind: "l3" });
});

test.each([
  ["2FA", "Yes"],
  ["2FA", "Authenticator app"],
  ["one_time_password", "No"],
  ["password", SEED],
  ["password", CARD],
  ["API token", SEED],
  ["api key", SEED.toLowerCase()],
  ["extra", "AKIAZ3MADEUP7KEYID42"],
  ["notes", "this must have been some good idea"],
  ["notes", "RESPONSIBILITIES"],
  ["notes", "Order 4000056655665557, and the card number: "],
  ["url", `https://example.com/orders/${CARD}`],
])("%s as %j stays readable", (name, value) => {
  expect(add(name, value)).toEqual({ name, value, kind: "plain", warnings: [] });
});

test.each([
  ["ENC[AES256_GCM,data:eA==,iv:eQ==,tag:eg==,type:str]", "SOPS"],
  ["$ANSIBLE_VAULT;1.1;AES256\n6162", "Ansible"],
  ["op://Private/Site/password", "another secret store"],
  ["{REF:P@I:0A0B}", "KeePass reference"],
  ["********", "a mask"],
])("%j is kept, with a warning that it is not the secret", (value, cause) => {
  expect(add("password", value)).toMatchObject({ value, warnings: [expect.stringContaining(cause)] });
});
