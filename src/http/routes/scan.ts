import { ScanDigests, ScanMatches, ScanShapes } from "../../protocol/wire/scan.ts";
import { scanMatches, scanShapes } from "../../vault/entries/scan.ts";
import { type Route, route } from "../route.ts";

export const SCAN_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/scan/shapes",
    access: "token",
    action: "scan.shapes",
    summary: "The shapes of the values that a scan looks for",
    reply: ScanShapes,
    handle: scanShapes,
  }),
  route({
    method: "POST",
    path: "/api/scan",
    access: "token",
    action: "scan.match",
    summary: "Say which digests are those of stored values, and record them as leaked",
    body: ScanDigests,
    reply: ScanMatches,
    handle: (gate, { body }) => scanMatches(gate, body),
  }),
];
