// Reads a private key's file as one readable field, because a program needs it exactly as it is.
import { Item, type Parsed } from "../item.ts";
import { UnreadableFile } from "../text.ts";

/** OpenSSL may put attributes before the first block. */
const START = /^(-{4,5} ?BEGIN |Bag Attributes|Certificate:$|subject=.*CN ?=|PuTTY-User-Key-File|AGE-SECRET-KEY-1)/;
const SSH_PUBLIC_KEY = /^(sk-)?(ssh|ecdsa)-[\w@.-]+ AAAA/;
const PRIVATE_BLOCK = /^\s*-{4,5} ?BEGIN ([A-Z\d ]*(?:PRIVATE KEY(?: BLOCK)?|Static key V1))/m;

export function isKeyFile([firstLine = ""]: string[]): boolean {
  return START.test(firstLine) || SSH_PUBLIC_KEY.test(firstLine);
}

export function readKeyFile(text: string, name: string): Parsed {
  const label = PRIVATE_BLOCK.exec(text)?.[1];
  if (!label && !/^(PuTTY-User-Key-File|AGE-SECRET-KEY-1)/m.test(text)) {
    throw new UnreadableFile(
      "This is a public key or a certificate, which is no secret. Import the file of its private key instead.",
    );
  }
  if (label && !text.includes(`END ${label}`)) {
    throw new UnreadableFile("The private key has no END line, so it is cut short. Copy the whole file.");
  }

  const parsed: Parsed = { format: "private key", entries: [], warnings: [] };
  const item = new Item(parsed, name);
  item.addReadable("private_key", text);
  // The second pattern is how an OpenSSH key starts when it names a cipher other than "none".
  if (/BEGIN .*ENCRYPTED|^Proc-Type: 4,ENCRYPTED|^Encryption: aes|^b3BlbnNzaC1rZXktdjEAAAAA(?!BG5vbmU)/m.test(text)) {
    item.warn("the key is encrypted with a passphrase, which is not in the file.");
  }
  return parsed;
}
