import { expect, test } from "vitest";
import { withSecretParts } from "../../src/cli/run/secret-parts.ts";

const partsOf = (value) => [...new Set(withSecretParts(value).slice(1))].sort();

test.each([
  ["postgres://app:p%40ss%2Fword@db.example.com:5432/orders?sslmode=require", ["p%40ss%2Fword", "p@ss/word"]],
  ["redis://:hunter22@cache:6379/0", ["hunter22"]],
  ["mongodb://app:hunter22@one:27017,two:27017/orders", ["hunter22"]],
  ["mysql://app:hun/ter#22@db/orders", ["hun/ter#22"]],
  ["app:hun@ter/22@tcp(db:3306)/orders?parseTime=true", ["hun@ter/22"]],
  ["amqp://app:100%sure@queue", ["100%sure"]],
  ["https://0123456789abcdef01234567@errors.example.com/1", ["0123456789abcdef01234567"]],
  ["jdbc:postgresql://db/orders?user=reporter&password=hunter22&ssl=true", ["hunter22"]],
  ["Server=db;User Id=reporter;Password=two words;", ["two", "two words"]],
  ["AccountName=storage;AccountKey=c2VjcmV0==;EndpointSuffix=example.com", ["c2VjcmV0=="]],
  ["host=db user=reporter password='two words'", ["two words"]],
  ["https://reporter@example.com:8443/people/a@example.com", []],
  ["https://example.com:8443/people/a@example.com", []],
  ["an ordinary value", []],
])("the secret parts of %s", (value, parts) => {
  expect(partsOf(value)).toEqual(parts);
});

test.each([
  [
    {
      type: "service_account",
      project_id: "orders",
      private_key_id: "0123456789",
      private_key: "first-line\nsecond-line\n",
      client_email: "robot@example.com",
      token_uri: "https://example.com/token",
    },
    ["first-line\nsecond-line\n"],
  ],
  [{ installed: { client_id: "public-id", client_secret: "hunter22" } }, ["hunter22"]],
  [{ AccessKeyId: "public-id", SecretAccessKey: "hunter22", SessionToken: "hunter33" }, ["hunter22", "hunter33"]],
  [{ auths: { "registry.example.com": { auth: "hunter22", email: "a@example.com" } } }, ["hunter22"]],
  [{ keys: [{ kty: "EC", crv: "P-256", x: "public-x", d: "hunter22" }], public_key: "public" }, ["hunter22"]],
  [{ url: "postgres://app:hunter22@db/orders", api_keys: ["hunter33"] }, ["hunter22", "hunter33"]],
])("the secret members of %j", (json, parts) => {
  expect(partsOf(JSON.stringify(json))).toEqual(parts);
});
