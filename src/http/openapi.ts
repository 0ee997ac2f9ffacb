// Generates the OpenAPI document from the route table.

import * as z from "zod";
import { version } from "../../package.json";
import { ASSERTION_HEADER, CHALLENGE_HEADER } from "../protocol/binding.ts";
import { CHANGE_ID_HEADER } from "../protocol/headers.ts";
import { ErrorBody } from "../protocol/wire/common.ts";
import type { Access, Route } from "./route.ts";

type Json = Record<string, unknown>;

const SECURITY: Record<Access, Json[]> = {
  public: [],
  token: [{ token: [] }],
  admin: [{ token: [] }],
  signed: [{ token: [], challenge: [], assertion: [] }],
};

export function openApiDocument(routes: readonly Route[], origin: string): Json {
  const paths: Record<string, Json> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, "{$1}").replace("*", "{rest}");
    for (const method of route.methods ?? [route.method]) {
      const operationId = (route.methods?.length ?? 1) > 1 ? `${route.action}.${method.toLowerCase()}` : route.action;
      paths[path] = { ...paths[path], [method.toLowerCase()]: { operationId, ...operation(route) } };
    }
  }
  return {
    openapi: "3.1.0",
    info: {
      title: "Covault",
      version,
      description: "`x-access` gives each route's level: public, token, admin, or signed (admin and a key tap).",
    },
    servers: [{ url: origin }],
    paths,
    components: {
      schemas: { Error: jsonSchema(ErrorBody, "output") },
      securitySchemes: {
        token: { type: "http", scheme: "bearer" },
        challenge: { type: "apiKey", in: "header", name: CHALLENGE_HEADER },
        assertion: { type: "apiKey", in: "header", name: ASSERTION_HEADER },
      },
    },
  };
}

function operation(route: Route): Json {
  const reply = route.reply && jsonSchema(route.cursor ? z.array(route.reply) : route.reply, "output");
  const link = { Link: { description: 'Has rel="next" while more remain', schema: { type: "string" } } };
  return {
    summary: route.summary,
    "x-access": route.access,
    security: SECURITY[route.access],
    parameters: [
      ...parameters(route.params, "path"),
      ...parameters(route.query, "query"),
      ...(route.header ? [{ name: route.header, in: "header", schema: { type: "string" } }] : []),
      ...(route.takesChangeId ? [{ name: CHANGE_ID_HEADER, in: "header", schema: { type: "string" } }] : []),
    ],
    requestBody: route.body && {
      required: !route.body.safeParse({}).success,
      ...json(jsonSchema(route.body, "input")),
    },
    responses: {
      [route.status ?? 200]: { description: "Success", headers: route.cursor && link, ...(reply && json(reply)) },
      default: { description: "An error", ...json({ $ref: "#/components/schemas/Error" }) },
    },
  };
}

function parameters(schema: z.ZodObject | undefined, place: "path" | "query"): Json[] {
  return Object.entries<z.ZodType>(schema?.shape ?? {}).map(([name, field]) => ({
    name,
    in: place,
    required: !field.safeParse(undefined).success,
    schema: jsonSchema(field, "input"),
  }));
}

function json(schema: Json): Json {
  return { content: { "application/json": { schema } } };
}

function jsonSchema(schema: z.ZodType, io: "input" | "output"): Json {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    // A later release may add keys to a reply, so a client must not be generated to refuse them.
    override: ({ jsonSchema }) => {
      if (io === "output" && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
  return rest;
}
