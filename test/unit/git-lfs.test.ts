// test/clients/internet/github.test.ts has the real Git LFS.
import { expect, test } from "vitest";
import { lfsRequestOf, relinkBatch } from "../../src/vault/broker/git-lfs.ts";

const TYPE = "application/vnd.git-lfs+json";

test.each([
  [`${TYPE}; charset=utf-8`, '{"operation": "download"}', "fetch"],
  [TYPE, '{"operation": "upload", "ref": {"name": "refs/heads/caf\xe9"}}', "push"],
  [TYPE, '{"operation": "upload", "operation": "download"}', undefined],
  [TYPE, '{"operation": "download", "Operation": "upload"}', undefined],
  [TYPE, '[{"operation": "download"}]', undefined],
  [`${TYPE}; x-www-form-urlencoded`, "operation=download", undefined],
])("a batch of the type %s with the body %s is taken for: %s", (type, text, operation) => {
  const headers = new Headers({ "Content-Type": type });
  const content = { method: "POST", search: "", headers, body: Buffer.from(text, "latin1") };
  expect(lfsRequestOf("/site.git/info/lfs/objects/batch", content)?.operation).toBe(operation);
});

test("a repository's credential is withheld, even if the server knows itself by another address", async () => {
  const header = { Authorization: "Basic madeUp", Accept: "*/*" };
  const path = `/site.git/gitlab-lfs/objects/${"0".repeat(64)}`;
  const hrefs = [`https://inner.example${path}`, `https://inner.example${path}?v=1`, "https://store.example/1"];
  const objects = hrefs.map((href) => ({ actions: { download: { href, header } } }));
  const answer = await (await relinkBatch(Response.json({ objects }), () => undefined)).json();
  expect(answer.objects.map(({ actions }) => actions.download)).toEqual([
    { href: hrefs[0], header: { Accept: "*/*" } },
    { href: hrefs[1], header: { Accept: "*/*" } },
    { href: hrefs[2], header },
  ]);
});

test("an object's signed address is not pointed at the broker, which would refuse its query", async () => {
  const href = `https://git.example/site.git/info/lfs/objects/${"0".repeat(64)}`;
  const objects = [href, `${href}?signature=1`].map((href) => ({ actions: { download: { href } } }));
  const answer = await (await relinkBatch(Response.json({ objects }), () => "relinked")).json();
  expect(answer.objects.map(({ actions }) => actions.download.href)).toEqual(["relinked", `${href}?signature=1`]);
});
