import type * as z from "zod";
import type { Binding } from "../protocol/binding.ts";
import type { Bytes } from "../protocol/bytes.ts";
import type { Gate } from "../vault/access/gate.ts";
import type { VerifiedTap } from "../vault/access/tap.ts";
import type { Vault } from "../vault/core/context.ts";
import type { Page } from "../vault/core/page.ts";

/** What a handler is given at each access level. Only the wrapper can make the last three. */
export interface AuthByLevel {
  public: Vault;
  token: Gate;
  admin: Gate<"admin">;
  signed: VerifiedTap;
}

export type Access = keyof AuthByLevel;

type Method = "GET" | "HEAD" | "POST" | "PUT" | "PATCH" | "DELETE";
type Schema = z.ZodType | undefined;
type Parsed<S extends Schema> = S extends z.ZodType ? z.output<S> : undefined;

interface Declaration<A extends Access, Params extends Schema, Query extends Schema, Body extends Schema> {
  method: Method | "ALL";
  path: string;
  access: A;
  /** Names the operation in the OpenAPI document, and a refusal in the audit log. */
  action: string;
  summary: string;
  params?: Params;
  query?: Query;
  body?: Body;
  maxBodyBytes?: number;
  /** A header that carries a key: for the handler of a public route, and else in place of `Authorization`. */
  header?: string;
  /** On a signed route: what its tap must be bound to, if that is not the request itself. */
  boundTo?(gate: Gate, params: Record<string, string>): Promise<Binding | undefined>;
  /** On a signed route: the handler for an agent with a capability, in a sandbox, which brings no tap. */
  inSandbox?(gate: Gate, input: Input<Params, Query, Body>): Promise<unknown>;
  /** 200 unless given. */
  status?: 200 | 201 | 204;
}

export interface Input<
  Params extends Schema = z.ZodType,
  Query extends Schema = z.ZodType,
  Body extends Schema = z.ZodType,
> {
  params: Parsed<Params>;
  query: Parsed<Query>;
  body: Parsed<Body>;
  /** Empty if it was not sent. */
  header: string;
}

/** One request to one route. */
export interface RouteRequest {
  route: Route;
  request: Request;
  url: URL;
  params: Record<string, string>;
  token: string | undefined;
  /** Reads the body on first use, up to the route's limit unless given another. */
  body(maxBytes?: number): Promise<Bytes>;
  /** Sends another request to this same vault, from the same address, without leaving the process. */
  self(request: Request): Promise<Response>;
}

export interface Route extends Declaration<Access, z.ZodObject, z.ZodObject, z.ZodType> {
  /** The reply's body, or one item of it if `cursor` is set. */
  reply?: z.ZodType;
  /** For a list: the query parameter that carries where the next page starts. */
  cursor?: "after" | "before";
  /** Set on a route that speaks a protocol of its own: the methods that the OpenAPI document lists for it. */
  methods?: readonly Method[];
  handle(pass: AuthByLevel[Access], input: Input | RouteRequest): Promise<unknown>;
}

export function route<
  A extends Access,
  Params extends z.ZodObject | undefined = undefined,
  Query extends z.ZodObject | undefined = undefined,
  Body extends Schema = undefined,
  Reply extends Schema = undefined,
>(
  declaration: Declaration<A, Params, Query, Body> & { reply?: Reply },
  handle: (
    pass: AuthByLevel[A],
    input: Input<Params, Query, Body>,
  ) => Promise<Reply extends z.ZodType ? z.output<Reply> : unknown>,
): Route {
  return { ...declaration, handle } as Route;
}

/** A route that answers with one page of a list. */
export function listRoute<
  A extends Access,
  Query extends z.ZodObject,
  Item extends z.ZodType,
  Params extends z.ZodObject | undefined = undefined,
>(
  declaration: Omit<Declaration<A, Params, Query, undefined>, "method" | "inSandbox"> & {
    reply: Item;
    cursor?: Route["cursor"];
  },
  handle: (pass: AuthByLevel[A], input: Input<Params, Query, undefined>) => Promise<Page<z.output<Item>>>,
): Route {
  return { method: "GET", cursor: "after", ...declaration, handle: handle as unknown as Route["handle"] };
}

/** A route that speaks a protocol of its own, and so reads the request and writes the response. It takes a token. */
export function rawRoute(
  declaration: Pick<Route, "path" | "action" | "summary" | "params" | "header"> & Required<Pick<Route, "methods">>,
  handle: (gate: Gate, call: RouteRequest) => Promise<Response>,
): Route {
  return { ...declaration, method: "ALL", access: "token", handle } as Route;
}
