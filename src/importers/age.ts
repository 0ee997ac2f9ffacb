// Encrypts and decrypts an export with a passphrase, in the age format.
import { UnreadableFile } from "./text.ts";

/** The library is large, and few imports or exports need it. */
export function loadAge(): Promise<typeof import("age-encryption")> {
  return import("age-encryption");
}

export async function encryptAge(text: string, passphrase: string): Promise<Uint8Array> {
  const { Encrypter } = await loadAge();
  const encrypter = new Encrypter();
  encrypter.setPassphrase(passphrase);
  return encrypter.encrypt(text);
}

export async function decryptAge(file: Uint8Array, passphrase: string): Promise<Uint8Array> {
  const { armor, Decrypter } = await loadAge();
  try {
    const decrypter = new Decrypter();
    decrypter.addPassphrase(passphrase);
    // The text form of the format starts with "-----BEGIN AGE".
    const isArmored = String.fromCharCode(file[0] ?? 0) === "-";
    const binary = isArmored ? armor.decode(new TextDecoder().decode(file)) : file;
    return await decrypter.decrypt(binary);
  } catch {
    throw new UnreadableFile("The file is encrypted with age, and this passphrase does not open it, or it is damaged.");
  }
}
