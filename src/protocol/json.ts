import { fromUtf8 } from "./bytes.ts";
import { VaultError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** Parses JSON from a stranger. The parser's own errors quote their input, so none is passed on. */
export function parseJson(bytes: Uint8Array): unknown {
  let text: string;
  try {
    text = fromUtf8(bytes);
  } catch {
    throw new VaultError("bad_request", "The body is not valid UTF-8.");
  }
  checkShape(text);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new VaultError("bad_request", "The body is not valid JSON.");
  }
  refuseProtoKeys(value);
  return value;
}

/** Bounds depth and width before anything is allocated for them. */
function checkShape(text: string): void {
  const members: number[] = [];
  let inString = false;
  for (let i = 0; i < text.length; i++) {
    const char = text[i];
    if (inString) {
      if (char === "\\") i++;
      else if (char === '"') inString = false;
    } else if (char === '"') {
      inString = true;
    } else if (char === "[" || char === "{") {
      if (members.push(1) > LIMITS.jsonDepth) {
        throw new VaultError("bad_request", `The body nests deeper than ${LIMITS.jsonDepth} levels.`);
      }
    } else if (char === "]" || char === "}") {
      members.pop();
    } else if (char === "," && members.length > 0) {
      const count = (members.pop() ?? 0) + 1;
      if (count > LIMITS.jsonMembers) {
        throw new VaultError("too_large", `A list or object in the body has over ${LIMITS.jsonMembers} members.`);
      }
      members.push(count);
    }
  }
}

/** Validators and clients drop this key in silence, and a value would be lost with it. */
function refuseProtoKeys(value: unknown): void {
  if (typeof value !== "object" || value === null) return;
  if (Object.hasOwn(value, "__proto__")) {
    throw new VaultError("bad_request", "__proto__ cannot be used as a key or field name. Choose another name.");
  }
  for (const member of Object.values(value)) refuseProtoKeys(member);
}
