// Every string in this file is storage format, as docs/design/storage.md describes it. Each one goes into a key or a
// ciphertext that vaults already hold, so changing one makes their hardware-only fields or recovery codes useless.
// test/api/fixture-every-row.test.ts and test/unit/prf-input.test.ts fail if one changes.

/** Storage format: the start of every ciphertext, and the first item of its associated data. */
export const FORMAT_PREFIX = "l3v1.";

/** Storage format: the second item of the associated data, which says what kind of thing was encrypted. */
export const ASSOCIATED_DATA = { wrappedKey: "key", field: "field" } as const;

/**
 * Storage format: what a hardware key's PRF extension is asked to evaluate. All keys get the same input, because
 * sign-in does not know which key will answer. Each key still returns an output of its own.
 */
export const PRF_INPUT = "covault/l3/v1/prf";

/** Storage format: the HKDF label (its `info`) of each derived value, apart from the wrapping keys. */
export const HKDF_LABELS = {
  keyId: "covault/l3/v1/id",
  fieldKey: "covault/l3/v1/field",
  recoveryProof: "covault/l3/v1/recovery-proof",
} as const;

/** Storage format: the HKDF label of a wrapping key, by what the key is derived from. */
export const WRAPPING_KEY_LABELS = {
  "hardware-key": "covault/l3/v1/wrap/hardware-key",
  "recovery-code": "covault/l3/v1/wrap/recovery-code",
  invite: "covault/l3/v1/wrap/invite",
} as const;

/** Storage format: the start of a recovery proof. The vault stores a hash of the whole proof. */
export const RECOVERY_PROOF_PREFIX = "cvt_rec_";
