// How a route is declared. Each has an access level, schemas for its input, and a handler.
//
// The handler's first argument is the proof that its level was checked, and only dispatch.ts produces one. So a route
// cannot be left open by forgetting a check. routes/table.ts lists every route.

import type * as z from "zod";
import type { Binding } from "../protocol/binding.ts";
import type { Bytes } from "../protocol/bytes.ts";
import type { VaultError } from "../protocol/errors.ts";
import { SIGNED_ROUTES, type SignedAction } from "../protocol/signed-routes.ts";
import type { Gate } from "../vault/access/gate.ts";
import type { VerifiedTap } from "../vault/access/tap.ts";
import type { VaultConfig } from "../vault/core/config.ts";
import type { Vault } from "../vault/core/context.ts";
import type { Page } from "../vault/core/page.ts";

/** What a handler is given at each access level. */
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
  /** A header that carries a key. A public route's handler is given its value. Elsewhere it can stand in for `Authorization`. */
  header?: string;
  /** Lets the caller give the request a change id, which makes it safe to repeat. Every signed route does. */
  takesChangeId?: true;
  /** The status of a successful answer. It is 200 unless given. */
  status?: 200 | 201 | 204;
}

/** What only a signed route can declare. */
interface SignedOptions<Params extends Schema, Query extends Schema, Body extends Schema> {
  /** Returns what the tap must be bound to, if that is not the request itself. */
  boundTo?(gate: Gate, params: Record<string, string>): Promise<Binding | undefined>;
  /** Throws if the handler would refuse the input whatever the vault holds. It lets `/api/check` say so before the tap. */
  check?(config: VaultConfig, input: Input<Params, Query, Body>): unknown;
  /** Handles a call that brings no tap, from an agent with a capability in a sandbox. */
  inSandbox?(gate: Gate, input: Input<Params, Query, Body>): Promise<unknown>;
}

/** A request's input, after it has passed the route's schemas. */
export interface Input<
  Params extends Schema = z.ZodType,
  Query extends Schema = z.ZodType,
  Body extends Schema = z.ZodType,
> {
  params: Parsed<Params>;
  query: Parsed<Query>;
  body: Parsed<Body>;
  /** The value of the route's `header`, or empty if it was not sent. */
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

export interface Route
  extends Declaration<Access, z.ZodObject, z.ZodObject, z.ZodType>,
    SignedOptions<z.ZodObject, z.ZodObject, z.ZodType> {
  /** The reply's body, or one item of it if `cursor` is set. */
  reply?: z.ZodType;
  /** For a list: the query parameter that carries where the next page starts. */
  cursor?: "after" | "before";
  /** Set on a route that speaks a protocol of its own: the methods that the OpenAPI document lists for it. */
  methods?: readonly Method[];
  /** Finds the token, on a route whose clients do not all send it as a bearer token. */
  tokenOf?(request: Request): string | undefined;
  /** Turns the usual response to an error into one that the route's clients understand. */
  adaptRefusal?(error: VaultError, usual: Response, request: Request): Response;
  handle(auth: AuthByLevel[Access], input: Input | RouteRequest): Promise<unknown>;
}

type Answer<Reply extends Schema> = Promise<Reply extends z.ZodType ? z.output<Reply> : unknown>;

/** Declares a route that needs no tap. */
export function route<
  A extends Exclude<Access, "signed">,
  Params extends z.ZodObject | undefined = undefined,
  Query extends z.ZodObject | undefined = undefined,
  Body extends Schema = undefined,
  Reply extends Schema = undefined,
>(
  declaration: Declaration<A, Params, Query, Body> & {
    reply?: Reply;
    handle: (auth: AuthByLevel[A], input: Input<Params, Query, Body>) => Answer<Reply>;
  },
): Route {
  return declaration as Route;
}

/** Declares a route that needs a tap. Its method and path come from its action's row in protocol/signed-routes.ts. */
export function signedRoute<
  Params extends z.ZodObject | undefined = undefined,
  Query extends z.ZodObject | undefined = undefined,
  Body extends Schema = undefined,
  Reply extends Schema = undefined,
>(
  declaration: Omit<Declaration<"signed", Params, Query, Body>, "method" | "path" | "access"> &
    SignedOptions<Params, Query, Body> & {
      action: SignedAction;
      reply?: Reply;
      handle: (tap: VerifiedTap, input: Input<Params, Query, Body>) => Answer<Reply>;
    },
): Route {
  const { method, path } = SIGNED_ROUTES[declaration.action];
  return { ...declaration, method, path, access: "signed", takesChangeId: true } as Route;
}

/** Declares a route that answers with one page of a list. */
export function listRoute<
  A extends Exclude<Access, "signed">,
  Query extends z.ZodObject,
  Item extends z.ZodType,
  Params extends z.ZodObject | undefined = undefined,
>(
  declaration: Omit<Declaration<A, Params, Query, undefined>, "method"> & {
    reply: Item;
    cursor?: Route["cursor"];
    handle: (auth: AuthByLevel[A], input: Input<Params, Query, undefined>) => Promise<Page<z.output<Item>>>;
  },
): Route {
  return { method: "GET", cursor: "after", ...declaration, handle: declaration.handle as unknown as Route["handle"] };
}

/** Declares a route that speaks a protocol of its own, and so reads the request and writes the response. It takes a token. */
export function rawRoute(
  declaration: Pick<Route, "path" | "action" | "summary" | "params" | "header" | "tokenOf" | "adaptRefusal"> &
    Required<Pick<Route, "methods">> & { handle: (gate: Gate, call: RouteRequest) => Promise<Response> },
): Route {
  return { ...declaration, method: "ALL", access: "token" } as Route;
}

export function isRawRoute(route: Route): boolean {
  return route.methods !== undefined;
}
