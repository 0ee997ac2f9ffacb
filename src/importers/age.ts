import { armor, Decrypter, Encrypter } from "age-encryption";
import { UnreadableFile } from "./text.ts";

export function encryptAge(text: string, passphrase: string): Promise<Uint8Array> {
  const encrypter = new Encrypter();
  encrypter.setPassphrase(passphrase);
  return encrypter.encrypt(text);
}

export async function decryptAge(file: Uint8Array, passphrase: string): Promise<Uint8Array> {
  try {
    const decrypter = new Decrypter();
    decrypter.addPassphrase(passphrase);
    const armored = String.fromCharCode(file[0] ?? 0) === "-";
    return await decrypter.decrypt(armored ? armor.decode(new TextDecoder().decode(file)) : file);
  } catch {
    throw new UnreadableFile("The file is encrypted with age, and this passphrase does not open it, or it is damaged.");
  }
}
