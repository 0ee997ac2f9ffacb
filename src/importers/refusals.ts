// Files that are recognised and cannot be imported. Each refusal says what the file is, and what to do.
// biome-ignore-all lint/suspicious/noControlCharactersInRegex: The patterns match binary files.
import { type Json, objectOf } from "./json.ts";
import { UnreadableFile } from "./text.ts";

export const SOPS_REFUSAL = "This file is encrypted with SOPS. Import the output of `sops decrypt FILE` instead.";
export const KEY_FILE_REFUSAL = "This is a KeePass key file, which holds no entries. Export the database as XML.";

/** How each starts, with one character to a byte. */
const BY_START: [start: RegExp, refusal: string][] = [
  [
    /^0(\x82..|\x83...|\x80)\x02\x01\x03/s,
    "This is a PKCS#12 bundle. Convert it with `openssl pkcs12 -in FILE -noenc`, and import that.",
  ],
  [
    /^0(\x82..|\x81.)(0|\x02\x01)|^0.\x02\x01[\0\x01]/s,
    "This is a key or a certificate in binary (DER). Convert a key with `openssl pkey -inform DER -in FILE`.",
  ],
  [/^\xfe\xed\xfe\xed/, "This is a Java keystore. Convert it to PKCS#12 with keytool, and then to PEM with openssl."],
  [/^\x03\xd9\xa2\x9a\x65/, "This is a KeePass 1 database. Open it in KeePassXC, and save it as .kdbx."],
  [/^\$ANSIBLE_VAULT;/, "This file is encrypted with Ansible Vault. Import the output of `ansible-vault view FILE`."],
  [
    /^(-----BEGIN PGP MESSAGE|\x8c[\x0d\x2e]\x04|\x85[\x01\x02].\x03|\x84.\x03)/s,
    "This file is encrypted with PGP. Import the output of `gpg --decrypt FILE` instead.",
  ],
  [/^(Salted__|U2FsdGVkX1)/, "This file is encrypted with OpenSSL. Decrypt it with `openssl enc -d` first."],
  [/^\0GITCRYPT/, "This file is encrypted with git-crypt. Run `git-crypt unlock` first."],
  [/^(\x1f\x8b|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ)/, "This is a compressed archive. Unpack it, and import the file inside."],
  [/^SQLite format 3\0/, "This is an app's own database. Export from the app, as CSV or JSON."],
  [/^%PDF-/, "This is a PDF. Export from the app that made it, as CSV or JSON."],
  [
    /^(\x89PNG|\xff\xd8\xff)/,
    "This is a picture. If it shows a QR code, scan it, as with `zbarimg --raw FILE`, and import the text.",
  ],
];

export function refuseByStart(start: string): void {
  const [, refusal] = BY_START.find(([pattern]) => pattern.test(start)) ?? [];
  if (refusal) throw new UnreadableFile(refusal);
}

/** `root` is a JSON or YAML document, with its scalars as text. */
export function refuseEncryptedDocument(root: Json): void {
  const refusal = refusalOfDocument(root);
  if (refusal) throw new UnreadableFile(refusal);
}

function refusalOfDocument(root: Json): string | undefined {
  const again = "Export again without encryption.";
  const sops = objectOf(root.sops);
  if (sops.mac || sops.lastmodified || sops.version) return SOPS_REFUSAL;
  if (typeof root.db === "string" && "slots" in objectOf(root.header)) {
    return `This Aegis export is encrypted. ${again} In Aegis, untick "Encrypt the vault".`;
  }
  if (root.servicesEncrypted) return `This 2FAS export is encrypted. ${again}`;

  const hasCiphertext = ["ciphertext", "cipherText", "encryptedData", "encrypted_data"].some((key) => root[key]);
  const hasParameters = Object.keys(root).some((key) => /^(iv|salt|nonce|kdf.*)$/.test(key));
  const isMarked = root.encrypted === "true" && typeof root.data === "string";
  return isMarked || (hasCiphertext && hasParameters) ? `This export is encrypted. ${again}` : undefined;
}
