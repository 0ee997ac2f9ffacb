// Recognises values that stand where a secret should be, and cannot be the secret itself.

const PLACEHOLDERS: [pattern: RegExp, what: string][] = [
  [/^ENC\[AES256_GCM,/, "ciphertext from SOPS"],
  [/^(ENC\[|ENC\(.*\)$|\{cipher\}|\{AES\}|EJ\[1:)/s, "ciphertext"],
  [/^(!vault\s*\|?\s*)?\$ANSIBLE_VAULT;/, "ciphertext from Ansible Vault"],
  [/^encrypted:[\w+/=]{20,}$/, "ciphertext from dotenvx"],
  [/^vault:v\d+:[\w+/=]+$/, "ciphertext from Vault's transit engine"],
  [/^[0-6]\.[\w+/]{22}==\|[\w+/=]+(\|[\w+/=]+)?$/, "ciphertext from Bitwarden"],
  [/^![\w+/]{22}==\|[\w+/=]+$/, "ciphertext from LastPass"],
  [/^U2FsdGVkX1[\w+/=\s]+$/, "ciphertext from OpenSSL"],
  [/^AQICAH[\w+/=]{100,}$/, "ciphertext from AWS KMS"],
  [/^(01000000d08c9ddf0115|AQAAANCMnd8BFdERjHoAwE)/i, "ciphertext from Windows"],
  [/^-----BEGIN (PGP MESSAGE|AGE ENCRYPTED FILE)-----/, "an encrypted message"],
  [/\{REF:[A-Z]@[A-Z]:[^}]*\}/i, "a KeePass reference whose target was not found"],
  [/^(op:\/\/|ref\+\w+:\/\/|keeper:\/\/|@Microsoft\.KeyVault\(|\{\{resolve:)/, "a reference to another secret store"],
  [
    /^([*•●]{4,}|[<[(](redacted|hidden|masked|sensitive( value)?)[>\])]|\**REDACTED\**)$/i,
    "a mask over the real value",
  ],
];

/** Says what the value is, as in "ciphertext from SOPS", if it cannot be the secret. */
export function placeholderKind(value: string): string | undefined {
  return PLACEHOLDERS.find(([pattern]) => pattern.test(value.trim()))?.[1];
}

/** Returns the words of a warning, to follow the field's name, if the value cannot be the secret. */
export function doubtAbout(value: string): string | undefined {
  const what = placeholderKind(value);
  return what && `looks like ${what}, and not the secret itself. It is kept as it is; export the real value instead.`;
}
