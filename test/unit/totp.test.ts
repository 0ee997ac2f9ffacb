import { expect, test } from "vitest";
import { parseTotpSeed, totpCode, UnreadableSeed } from "../../src/protocol/totp.ts";

const FIRST = "OZQXK3DUFV2GK43UFVZWKZLEFUYDAMBR";
const SECOND = "OZQXK3DUFV2GK43UFVZWKZLEGI";
const uri = (query) => `otpauth://totp/Site:me?${query}`;

test.each([
  ["ozqx k3du fv2g k43u fvzw kzle fuyd ambr", "910549"],
  [" OZQX-K3DU-FV2G-K43U-FVZW-KZLE-FUYD-AMBR\n", "910549"],
  [SECOND, "631864"],
  [`${SECOND}======`, "631864"],
  [uri(`secret=${SECOND}%3D%3D%3D%3D%3D%3D`), "631864"],
  [uri(`secret=${SECOND}======&issuer=Site`), "631864"],
  [uri(`secret=${FIRST}&algorithm=sha512`), "054662"],
  [uri(`algorithm=SHA-512&SECRET=${FIRST.toLowerCase()}`), "054662"],
  [uri(`secret=${FIRST}&digits=8&period=60`), "71237402"],
  [`otpauth://totp/100% Café #1?secret=${FIRST}&digits=`, "910549"],
  [`steam://${FIRST}`, "K9G85"],
  [uri(`secret=${FIRST}&encoder=steam`), "K9G85"],
  [`otpauth://steam/Steam:me?secret=${FIRST}&digits=5`, "K9G85"],
])("%j gives %s", (seed, code) => {
  expect(totpCode(parseTotpSeed(seed), 1_700_000_000).code).toBe(code);
});

test("a code says how long it lasts", () => {
  const seed = parseTotpSeed(uri(`secret=${FIRST}&period=60`));
  expect([120, 179].map((now) => totpCode(seed, now).expires_in)).toEqual([60, 1]);
});

test.each([
  "",
  "========",
  "short",
  "123456",
  `${FIRST}!`,
  `${SECOND}==AA`,
  "steam://",
  uri("issuer=Site"),
  uri(`secret=${FIRST}&secret=${SECOND}`),
  uri(`secret=${FIRST}&algorithm=md5`),
  uri(`secret=${FIRST}&digits=99`),
  uri(`secret=${FIRST}&period=0`),
  `otpauth://hotp/Site?secret=${FIRST}&counter=1`,
])("%j is refused without being quoted", (seed) => {
  expect(() => parseTotpSeed(seed)).toThrow(UnreadableSeed);
  expect(() => parseTotpSeed(seed)).not.toThrow(/OZQX/);
});
