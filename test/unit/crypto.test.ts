import { expect, test } from "vitest";
import { decrypt, encrypt } from "../../src/crypto/envelope.ts";
import { createKeyring, openKeyring } from "../../src/crypto/keyring.ts";
import { encodeTokenBytes } from "../../src/crypto/tokens.ts";
import { randomBytes } from "../../src/protocol/bytes.ts";

test("a token has 43 characters, whatever its bytes", () => {
  const bytes = (...start) => Uint8Array.from({ length: 32 }, (_, i) => start[i] ?? 0xff);
  for (const sample of [bytes(), bytes(0), bytes(0, 0, 0), bytes(0, 1)])
    expect(encodeTokenBytes(sample)).toHaveLength(43);
  expect(encodeTokenBytes(new Uint8Array(32))).toBe("0".repeat(43));
  expect(encodeTokenBytes(Uint8Array.of(...new Uint8Array(31), 62))).toBe("10".padStart(43, "0"));
});

test("an envelope opens only in its own vault and place", async () => {
  const rootKey = randomBytes(32);
  const [{ keys, wrapped }, other] = [await createKeyring(rootKey), await createKeyring(rootKey)];
  const envelope = await encrypt(keys, ["entry", 1], { a: "b" });

  expect(await decrypt(await openKeyring(rootKey, wrapped), ["entry", 1], envelope)).toEqual({ a: "b" });
  expect(await decrypt(keys, ["entry", 2], envelope)).toBeUndefined();
  expect(await decrypt(other.keys, ["entry", 1], envelope)).toBeUndefined();
  expect(await decrypt(keys, ["entry", 1], envelope.replace("v1.", "v2."))).toBeUndefined();
  expect(await openKeyring(randomBytes(32), wrapped)).toBeUndefined();
  expect(await openKeyring(rootKey, { ...wrapped, vault_id: other.wrapped.vault_id })).toBeUndefined();
});
