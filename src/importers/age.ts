// Encrypts and decrypts an export with a passphrase, in the age format.
// The library is only an ES module, which the CLI's CommonJS bundle cannot `require` before Node 22.12. So it is
// loaded with import().
import { UnreadableFile } from "./text.ts";

export async function encryptAge(text: string, passphrase: string): Promise<Uint8Array> {
  const { Encrypter } = await import("age-encryption");
  const encrypter = new Encrypter();
  encrypter.setPassphrase(passphrase);
  return encrypter.encrypt(text);
}

export async function decryptAge(file: Uint8Array, passphrase: string): Promise<Uint8Array> {
  const { armor, Decrypter } = await import("age-encryption");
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
