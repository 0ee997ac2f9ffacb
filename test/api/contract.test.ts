// Requests made from the OpenAPI document alone, near to valid and far from it.
import { expect, test } from "vitest";
import * as z from "zod";
import { HOST } from "../support/hosts.ts";
import { seeded } from "../support/random.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
/** Each host draws other cases. */
const random = seeded({ node: 31, workerd: 32, standalone: 33 }[HOST]);
const CALLS_PER_OPERATION = 3;

const TEXTS = [
  "a",
  "Entry",
  "1",
  "2",
  "0002",
  "",
  " ",
  "%",
  "\u0000",
  "\ud800",
  "💥",
  "cvt://1/a",
  "constructor",
  "totp",
  "*",
  "x".repeat(300),
];
const JUNK = [null, true, -1, 0, 1.5, 1e300, 2 ** 53, [], {}, [[]], "text"];

function valueFor(schema = {}) {
  if (random.below(25) === 0) return random.pick(JUNK);
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return valueFor(random.pick(choices));
  if ("const" in schema || schema.enum) return schema.const ?? random.pick(schema.enum);
  const some = (make) => Array.from({ length: random.below(3) }, make);
  const fitting = TEXTS.filter((text) => new RegExp(schema.pattern ?? "\\S").test(text));
  const members = () =>
    Object.entries(schema.properties ?? {}).filter(
      ([name]) => schema.required?.includes(name) || random.below(5) === 0,
    );
  const makers = {
    string: () => random.pick(fitting.length > 0 && random.below(8) > 0 ? fitting : TEXTS),
    boolean: () => random.below(2) === 0,
    integer: () => random.pick([1, 2, 3, 3600, schema.maximum ?? 0]),
    number: () => random.pick([0.001, 7]),
    array: () => some(() => valueFor(schema.items)),
    object: () =>
      Object.fromEntries(
        schema.properties
          ? members().map(([name, one]) => [name, valueFor(one)])
          : some(() => [random.pick(TEXTS), valueFor(schema.additionalProperties)]),
      ),
  };
  return makers[schema.type]?.() ?? null;
}

const validators = new Map();

/** Building a validator takes longer than a request does, so each is built once. */
function validatorOf(schema) {
  if (!validators.has(schema)) validators.set(schema, z.fromJSONSchema(schema));
  return validators.get(schema);
}

test("no request gives a 5xx, and every reply matches the document", async () => {
  const { paths, components } = ok(await vault.call("GET", "/api/openapi.json"));
  // Agent 1 makes the calls, so the ids that are tried on agents start at 2.
  for (const name of ["One", "Two"])
    await Promise.all([vault.addEntry(name, { a: "1", totp: "JBSWY3DPEHPK3PXP" }), vault.addAgent(name)]);
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, one]) => ({ path, method: method.toUpperCase(), ...one })),
  );
  let successes = 0;

  for (const operation of operations
    .filter(({ path, method }) => path !== "/mcp" && method !== "HEAD")
    .sort((a, b) => (a.method === "DELETE") - (b.method === "DELETE"))) {
    for (let i = 0; i < CALLS_PER_OPERATION; i++) {
      const text = ({ schema }) => encodeURIComponent(String(valueFor(schema)).toWellFormed());
      const id = () =>
        random.pick(
          operation.path.includes("agents") ? ["2", "3", "99"] : ["1", "2", "0002", "99", "x", "%25", "9".repeat(20)],
        );
      const query = operation.parameters
        .filter((one) => one.in === "query" && (one.required || random.below(3) === 0))
        .map((one) => `${one.name}=${text(one)}`);
      const path = operation.path.replace(/\{\w+}/g, id) + (query.length > 0 ? `?${query.join("&")}` : "");
      const body =
        operation.requestBody && JSON.stringify(valueFor(operation.requestBody.content["application/json"].schema));
      const { token } = vault.owner;
      const reply = await (operation["x-access"] === "signed"
        ? vault.signed(operation.method, path, body)
        : vault.call(operation.method, path, { token, body }));

      const context = `${operation.method} ${path} ${body} gave ${reply.text.slice(0, 300)}`;
      expect(reply.status, context).toBeLessThan(500);
      if (reply.status < 300) successes++;
      const schema =
        reply.status < 300
          ? operation.responses[reply.status].content?.["application/json"].schema
          : components.schemas.Error;
      expect(schema ? validatorOf(schema).safeParse(reply.body).error : reply.body, context).toBeUndefined();
    }
  }
  expect(successes).toBeGreaterThan(operations.length);
});
