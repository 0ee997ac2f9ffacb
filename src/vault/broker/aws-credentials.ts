// Hands an agent temporary AWS credentials. An SDK signs its requests itself, so this is the one thing that the broker shows
// to an agent. The entry's own key stays in the vault.

import { VaultError } from "../../protocol/errors.ts";
import type { AwsCredentials } from "../../protocol/wire/entries.ts";
import type { Gate } from "../access/gate.ts";
import { discloseMinted } from "../audit/disclosures.ts";
import { Secret } from "../audit/secret.ts";
import { aws } from "../mint/aws.ts";
import { findBroker, mintFrom, useStoredKey } from "./entry.ts";

export async function awsCredentials(gate: Gate, id: number): Promise<AwsCredentials> {
  const found = await findBroker(gate, id);
  if (found.broker.auth !== "aws") {
    throw new VaultError("not_found", `The broker of entry ${id} is not for AWS.`, { reason: "no_broker" });
  }
  const { value, expiresAt } = await mintFrom(found, aws, await useStoredKey(found));
  const credentials = new Secret(value);
  const disclosed = await discloseMinted(found, { id, version: found.row.content_version }, credentials, expiresAt);
  return JSON.parse(disclosed.text(credentials));
}
