// The start of a SCRAM login (RFC 5802). The relay sends it to the server, and the vault's proof covers the same text.

/**
 * How a login is tied to its TLS connection: by the hash of the server's certificate, in base64, or not at all.
 * A server that did offer a tie refuses `not_offered`, which stops anyone between the two from hiding the offer.
 */
export type ChannelBinding = { certificate_hash: string } | "not_offered" | "none";

export function bindingHeader(binding: ChannelBinding): string {
  if (binding === "none") return "n,,";
  return binding === "not_offered" ? "y,," : "p=tls-server-end-point,,";
}

/** Postgres knows the user already. With the name left empty, the proof is of no use to other kinds of server. */
export function firstMessage(nonce: string): string {
  return `n=,r=${nonce}`;
}
