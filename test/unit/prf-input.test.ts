// A different PRF input would give each enrolled key a different output, and no stored wrap would decrypt.
// The fixtures cannot catch that, because they hold a key's output and not the key.
import { afterEach, expect, test, vi } from "vitest";
import { createKey, signWithPrf } from "../../web/crypto/authenticator.ts";

afterEach(() => vi.unstubAllGlobals());

test("enrolment and sign-in ask a hardware key for the PRF input of format 1", async () => {
  const inputs = [];
  async function recordAndCancel({ publicKey }) {
    inputs.push(new TextDecoder().decode(publicKey.extensions.prf.eval.first));
    throw new DOMException("Cancelled", "NotAllowedError");
  }
  vi.stubGlobal("navigator", { credentials: { create: recordAndCancel, get: recordAndCancel } });

  await expect(createKey({ challenge: "AAAA", user: { id: "AAAA" } }, undefined)).rejects.toThrow("not tapped");
  await expect(signWithPrf({ challenge: "AAAA", rp_id: "localhost" })).rejects.toThrow("not tapped");

  expect(inputs).toEqual(["covault/l3/v1/prf", "covault/l3/v1/prf"]);
});
