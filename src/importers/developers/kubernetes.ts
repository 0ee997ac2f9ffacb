// Reads Kubernetes Secrets: one, a list, or several documents of a manifest.
import { Item, type Parsed } from "../item.ts";
import { isMap, type Json, listOf, objectOf, textOf } from "../json.ts";
import { UnreadableFile } from "../text.ts";
import { addBase64 } from "./tree.ts";

const FETCH_THEM = "Import the output of `kubectl get secret NAME -o yaml` instead.";

/** A kubeconfig has the same marks, and is read as any other YAML. */
export function isKubernetes(node: unknown): boolean {
  const { apiVersion, kind, data, stringData } = objectOf(node);
  if (kind === "Secret" && (data || stringData)) return true;
  return typeof apiVersion === "string" && typeof kind === "string" && kind !== "Config";
}

export function readKubernetes(parsed: Parsed, documents: unknown[], fallbackName: string): void {
  parsed.format = "Kubernetes Secrets";
  const resources = listOf(documents).flatMap(resourcesIn);
  const secrets = resources.filter(({ kind }) => kind === "Secret");
  if (secrets.length === 0) {
    const isSealed = resources.some(({ kind }) => kind === "SealedSecret");
    const cause = isSealed ? "A SealedSecret opens only in its cluster." : "This Kubernetes file holds no Secret.";
    throw new UnreadableFile(`${cause} ${FETCH_THEM}`);
  }

  // Secrets of different namespaces often share a name.
  const namespaces = new Set(secrets.map(({ metadata }) => objectOf(metadata).namespace));
  for (const resource of resources) {
    const { name: ownName, namespace } = objectOf(resource.metadata);
    const name = ownName || fallbackName;
    const title = namespaces.size > 1 && namespace ? `${namespace}/${name}` : textOf(name);
    if (resource.kind === "Secret") addSecret(parsed, title, resource);
    else parsed.warnings.push(`${title}: is a ${resource.kind ?? "document"}, not a Secret, and was left out.`);
  }
}

/** The items of a `SecretList` do not repeat their kind. */
function resourcesIn(document: Json): Json[] {
  const listed = /^(.*)List$/.exec(textOf(document.kind));
  return listed ? listOf(document.items).flatMap((item) => resourcesIn({ kind: listed[1], ...item })) : [document];
}

function addSecret(parsed: Parsed, title: string, secret: Json): void {
  const data = isMap(secret.data) ? secret.data : {};
  const stringData = isMap(secret.stringData) ? secret.stringData : {};
  if (Object.keys({ ...data, ...stringData }).length === 0) {
    parsed.warnings.push(`${title}: has no data, and was left out.`);
    return;
  }

  const item = new Item(parsed, title);
  for (const [name, value] of Object.entries(data)) {
    if (Object.hasOwn(stringData, name)) item.warn(`"${name}" is in data and in stringData. The latter counts.`);
    else addBase64(item, name, textOf(value));
  }
  for (const [name, value] of Object.entries(stringData)) item.addReadable(name, value);
}
