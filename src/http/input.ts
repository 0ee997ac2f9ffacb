import type { Bytes } from "../protocol/bytes.ts";
import { parseJson } from "../protocol/json.ts";
import { EmptyBody, validate } from "../protocol/wire/common.ts";
import { queryOf } from "./request.ts";
import type { Input, Route } from "./route.ts";

/** Checks a route's input against its schemas. A request and a parked change are both read here. */
export function inputOf(
  route: Route,
  url: URL,
  params: Record<string, string>,
  body: Bytes | undefined,
  header = "",
): Input {
  return {
    params: route.params && validate(route.params, params, "path"),
    query: route.query && validate(route.query, queryOf(url), "query"),
    body: body && validate(route.body ?? EmptyBody, body.length === 0 ? {} : parseJson(body), "body"),
    header,
  };
}
