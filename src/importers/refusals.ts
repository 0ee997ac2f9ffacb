// Files that are recognised and cannot be imported. Each refusal says what the file is, and what to do.
// biome-ignore-all lint/suspicious/noControlCharactersInRegex: The patterns match binary files.
import { isMadeOfWords } from "../protocol/plain-settings.ts";
import { childrenOf } from "./developers/tree.ts";
import { isMap, type Json, objectOf } from "./json.ts";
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

/** 1PIF is a JSON object to a line, with this line after each. */
const ONE_PIF_SEPARATOR = /^\*{3}[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\*{3}$/im;

/** Refuses a text that would pass for damaged JSON. */
export function refuseByText(text: string): void {
  if (/^\s*[{*]/.test(text) && ONE_PIF_SEPARATOR.test(text)) {
    throw new UnreadableFile("This is 1Password's old 1PIF format. Export from 1Password as 1PUX or CSV instead.");
  }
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

  const isMarked = root.encrypted === "true" && typeof root.data === "string";
  return isMarked || isEnvelope(root) ? `This export is encrypted. ${again}` : undefined;
}

const CIPHERTEXT_KEY = /^(cipher[_-]?text|encrypted[_-]?(data|payload|content|vault))$/i;
/** These may hold anything, so the value must look like ciphertext too. */
const PAYLOAD_KEY = /^(ct|data|payload|content|cipher|enc|encrypted|blob|vault)$/i;
const ENCODED_BYTES = /^[\w+/=\s-]{24,}$/;
const PARAMETER_KEY = /^(iv|salt|nonce|kdf.*|iter(ations)?|initiali[sz]ation[_-]?vector)$/i;

/** Whether a map holds ciphertext, with what it takes to decrypt that beside it or one level down. */
function isEnvelope(map: Json): boolean {
  const isCiphertext = ([key, value]: [string, unknown]): boolean =>
    CIPHERTEXT_KEY.test(key)
      ? Boolean(value)
      : PAYLOAD_KEY.test(key) && typeof value === "string" && ENCODED_BYTES.test(value) && !isMadeOfWords(value);
  if (!Object.entries(map).some(isCiphertext)) return false;
  const maps = [map, ...Object.values(map).filter(isMap)];
  return maps.flatMap(Object.keys).some((key) => PARAMETER_KEY.test(key));
}

/** Returns a warning if there is ciphertext deeper in a document. Other values may stand beside it, so it is read. */
export function encryptedPartsOf(document: unknown): string[] {
  const holdsEnvelope = (node: unknown): boolean =>
    (isMap(node) && isEnvelope(node)) || childrenOf(node).some(([, child]) => holdsEnvelope(child));
  if (!holdsEnvelope(document)) return [];
  return [
    "Part of the file is encrypted, and is kept as ciphertext. For its secrets, export again without encryption.",
  ];
}
