// Makes a certificate authority for one run, and with it one certificate for the brokered hosts. The authority's key cannot
// be exported, and is dropped once it has signed that one. The certificate's own key stays in memory.

// The library needs this to be loaded first.
import "reflect-metadata";
import { KeyObject } from "node:crypto";
import { isIP } from "node:net";
import { AsnConvert } from "@peculiar/asn1-schema";
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from "@peculiar/asn1-x509";
import * as x509 from "@peculiar/x509";

const KEY_TYPE = { name: "ECDSA", namedCurve: "P-256" };
const SIGNATURE = { name: "ECDSA", hash: "SHA-256" };
const DAY_MS = 86_400_000;
/** A run can last for months. Apple's systems refuse a certificate that is valid for much more than a year. */
const VALID_DAYS = 365;

/** Each is PEM text. */
export interface Certificates {
  authority: string;
  cert: string;
  key: string;
}

/** `hosts` are names or addresses, with no port. */
export async function certificatesFor(hosts: readonly string[]): Promise<Certificates> {
  const authorityKeys = await crypto.subtle.generateKey(KEY_TYPE, false, ["sign", "verify"]);
  const serverKeys = await crypto.subtle.generateKey(KEY_TYPE, true, ["sign", "verify"]);
  const common = {
    // Runs can be nested, and each one's authority must be told from the others by its name.
    issuer: `CN=covault run ${crypto.randomUUID()}`,
    signingKey: authorityKeys.privateKey,
    signingAlgorithm: SIGNATURE,
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + VALID_DAYS * DAY_MS),
  };

  const authority = await x509.X509CertificateGenerator.create({
    ...common,
    subject: common.issuer,
    publicKey: authorityKeys.publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(authorityKeys.publicKey),
      new x509.Extension(id_ce_nameConstraints, true, AsnConvert.serialize(constraintsTo(hosts))),
    ],
  });
  const server = await x509.X509CertificateGenerator.create({
    ...common,
    // If every host is an address, GnuTLS would take a common name for a host's, and find it outside the constraint.
    subject: "O=covault run",
    publicKey: serverKeys.publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      await x509.AuthorityKeyIdentifierExtension.create(authorityKeys.publicKey),
      new x509.SubjectAlternativeNameExtension(
        hosts.map((value): x509.JsonGeneralName => ({ type: isIP(value) ? "ip" : "dns", value })),
      ),
    ],
  });

  const key = KeyObject.from(serverKeys.privateKey).export({ type: "pkcs8", format: "pem" });
  return { authority: `${authority.toString("pem")}\n`, cert: server.toString("pem"), key: key.toString() };
}

/** A constraint limits only the kinds of name that it mentions. So a kind that no host has gets one that leads nowhere. */
function constraintsTo(hosts: readonly string[]): NameConstraints {
  const names = hosts.filter((host) => !isIP(host));
  const ranges = hosts.filter(isIP).map((address) => `${address}/${isIP(address) === 4 ? 32 : 128}`);
  const permitted = [
    ...(names.length > 0 ? names : ["invalid"]).map((dNSName) => new GeneralName({ dNSName })),
    ...(ranges.length > 0 ? ranges : ["0.0.0.0/32"]).map((iPAddress) => new GeneralName({ iPAddress })),
  ];
  const subtrees = permitted.map((base) => new GeneralSubtree({ base }));
  return new NameConstraints({ permittedSubtrees: new GeneralSubtrees(subtrees) });
}
