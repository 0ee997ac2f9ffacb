import type * as z from "zod";
import type { Gate } from "../vault/gate.ts";
import type { Signed } from "../vault/keys/tap.ts";
import type { Vault } from "../vault/open.ts";
import type { Page } from "../vault/page.ts";

/** What a handler is given at each access level. Only the wrapper can make the last three. */
export interface Passes {
  public: Vault;
  token: Gate;
  admin: Gate<"admin">;
  signed: Signed;
}

export type Access = keyof Passes;

type Schema = z.ZodType | undefined;
type Parsed<S extends Schema> = S extends z.ZodType ? z.output<S> : undefined;

interface Declaration<A extends Access, Params extends Schema, Query extends Schema, Body extends Schema> {
  method: "GET" | "POST" | "PUT" | "DELETE";
  path: string;
  access: A;
  /** Names the operation in the OpenAPI document, and a refusal in the audit log. */
  action: string;
  summary: string;
  params?: Params;
  query?: Query;
  body?: Body;
  maxBodyBytes?: number;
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
}

export interface Route extends Declaration<Access, z.ZodObject, z.ZodObject, z.ZodType> {
  /** The reply's body, or one item of it if `cursor` is set. */
  reply?: z.ZodType;
  /** For a list: the query parameter that carries where the next page starts. */
  cursor?: "after" | "before";
  handle(pass: Passes[Access], input: Input): Promise<unknown>;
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
    pass: Passes[A],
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
  declaration: Omit<Declaration<A, Params, Query, undefined>, "method"> & { reply: Item; cursor?: Route["cursor"] },
  handle: (pass: Passes[A], input: Input<Params, Query, undefined>) => Promise<Page<z.output<Item>>>,
): Route {
  return { method: "GET", cursor: "after", ...declaration, handle: handle as unknown as Route["handle"] };
}
