import { fetchTransport } from "../../src/client/connection.ts";
import { Client } from "../../src/client/index.ts";

/** A client whose connection is cut once, after the vault has answered a request for which `cuts` is true. */
export function cutClient({ url }, token, cuts, options) {
  const lost = [];
  async function transport(request) {
    const reply = await fetchTransport(request);
    if (lost.length > 0 || !cuts(request, reply)) return reply;
    lost.push({ request, ...reply });
    return { status: 502, header: () => undefined, body: "Bad Gateway" };
  }
  return { lost, client: new Client({ url, token, transport, ...options }) };
}

export const hasChangeId = ({ headers }) => "X-Covault-Change-Id" in headers;

export const signerOf =
  ({ key }) =>
  async ({ challenge }) =>
    key.get(challenge);
