// A hardware key in software. It makes real signatures, and wrong ones on request.
import { createHash, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { isoCBOR } from "@simplewebauthn/server/helpers";

const PRESENT = 0x01;
const VERIFIED = 0x04;
const HAS_CREDENTIAL = 0x40;

const sha256 = (data) => createHash("sha256").update(data).digest();
const bytes = (base64url) => new Uint8Array(Buffer.from(base64url, "base64url"));
const text = (data) => Buffer.from(data).toString("base64url");

const ALGORITHMS = {
  ES256: {
    generate: () => generateKeyPairSync("ec", { namedCurve: "P-256" }),
    cose: (jwk) => [
      [1, 2],
      [3, -7],
      [-1, 1],
      [-2, bytes(jwk.x)],
      [-3, bytes(jwk.y)],
    ],
    digest: "sha256",
  },
  EdDSA: {
    generate: () => generateKeyPairSync("ed25519"),
    cose: (jwk) => [
      [1, 1],
      [3, -8],
      [-1, 6],
      [-2, bytes(jwk.x)],
    ],
    digest: null,
  },
  RS256: {
    generate: () => generateKeyPairSync("rsa", { modulusLength: 2048 }),
    cose: (jwk) => [
      [1, 3],
      [3, -257],
      [-1, bytes(jwk.n)],
      [-2, bytes(jwk.e)],
    ],
    digest: "sha256",
  },
  ES384: {
    generate: () => generateKeyPairSync("ec", { namedCurve: "P-384" }),
    cose: (jwk) => [
      [1, 2],
      [3, -35],
      [-1, 2],
      [-2, bytes(jwk.x)],
      [-3, bytes(jwk.y)],
    ],
    digest: "sha384",
  },
};

export class Authenticator {
  id = text(randomBytes(32));
  count = 0;

  /** Unless it `counts`, it is a synced passkey, whose counter stays at 0. */
  constructor(origin, { algorithm = "ES256", counts = false } = {}) {
    this.origin = origin;
    this.counts = counts;
    this.algorithm = ALGORITHMS[algorithm];
    this.pair = this.algorithm.generate();
  }

  get publicKey() {
    return isoCBOR.encode(new Map(this.algorithm.cose(this.pair.publicKey.export({ format: "jwk" }))));
  }

  create(options, faults = {}) {
    const id = bytes(this.id);
    const credential = Buffer.concat([Buffer.alloc(16), Buffer.from([0, id.length]), id, this.publicKey]);
    const authData = new Uint8Array(Buffer.concat([this.#authData(faults, HAS_CREDENTIAL), credential]));
    const attestation = new Map([
      ["fmt", "none"],
      ["attStmt", new Map()],
      ["authData", authData],
    ]);
    return this.#credential({
      clientDataJSON: text(this.#clientData("webauthn.create", options.challenge, faults)),
      attestationObject: text(isoCBOR.encode(attestation)),
      transports: ["usb"],
    });
  }

  get(challenge, faults = {}) {
    if (this.counts) this.count++;
    const authData = this.#authData(faults, 0);
    const clientData = this.#clientData("webauthn.get", challenge, faults);
    const { privateKey } = faults.badSignature ? this.algorithm.generate() : this.pair;
    const signature = sign(this.algorithm.digest, Buffer.concat([authData, sha256(clientData)]), privateKey);
    return this.#credential({
      clientDataJSON: text(clientData),
      authenticatorData: text(authData),
      signature: text(signature),
    });
  }

  #credential(response) {
    return { id: this.id, rawId: this.id, type: "public-key", response, clientExtensionResults: {} };
  }

  #clientData(type, challenge, { origin = this.origin }) {
    return Buffer.from(JSON.stringify({ type, challenge, origin, crossOrigin: false }));
  }

  #authData({ rpId = new URL(this.origin).hostname, verified = true, count = this.count }, flags) {
    const counter = Buffer.alloc(4);
    counter.writeUInt32BE(count);
    return Buffer.concat([sha256(rpId), Buffer.from([PRESENT | (verified ? VERIFIED : 0) | flags]), counter]);
  }
}
