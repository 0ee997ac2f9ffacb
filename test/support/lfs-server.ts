// A Git LFS server, as the batch API and the basic transfer adapter describe one.
import { buffer, json } from "node:stream/consumers";
import { sendJson } from "./mock-server.ts";

const LFS_JSON = { "Content-Type": "application/vnd.git-lfs+json" };
/** What a server that keeps the objects itself gives its client, as GitLab does. It opens the whole repository. */
export const REPOSITORY_TOKEN = `Basic ${btoa("lfs:opens-the-repository")}`;

/** With `store`, the objects are at that origin, behind signed URLs, as GitHub's are. `login` is a whole Authorization. */
export function lfsServer({ login, store = undefined }) {
  const objects = new Map();

  function actionsFor(operation, { oid, size }, repository) {
    if (store) return { [operation]: { href: `${store}/objects/${oid}?signature=1` } };
    const href = `${repository}/gitlab-lfs/objects/${oid}${operation === "upload" ? `/${size}` : ""}`;
    return { [operation]: { href, header: { Authorization: REPOSITORY_TOKEN } } };
  }

  async function answer(request, response) {
    const { method, url, headers } = request;
    const isSigned = `https://${headers.host}` === store && !headers.authorization;
    if (!isSigned && ![login, REPOSITORY_TOKEN].includes(headers.authorization)) return sendJson(response, 401, {});
    if (url.endsWith("/locks/verify")) return sendJson(response, 200, { ours: [], theirs: [] }, LFS_JSON);
    if (url.endsWith("/objects/batch")) {
      const batch = await json(request);
      const repository = `https://${headers.host}${url.replace("/info/lfs/objects/batch", "")}`;
      const listed = batch.objects.map((one) => ({
        ...one,
        authenticated: true,
        actions: actionsFor(batch.operation, one, repository),
      }));
      return sendJson(response, 200, { objects: listed }, LFS_JSON);
    }
    const [oid] = /[\da-f]{64}/.exec(url);
    if (method === "PUT") objects.set(oid, await buffer(request));
    response
      .writeHead(200, { "Content-Type": "application/octet-stream" })
      .end(method === "GET" ? objects.get(oid) : "");
  }
  return { objects, answer };
}
