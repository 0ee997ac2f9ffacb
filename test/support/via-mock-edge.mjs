// Loaded with --import, this sends a Node program's https fetches to the edge of the mock in cloudflare.ts.
const { fetch } = globalThis;

globalThis.fetch = (url, init) => {
  const edge = `${process.env.CLOUDFLARE_API_BASE_URL}/edge/`;
  return fetch(typeof url === "string" ? url.replace(/^https:\/\//, edge) : url, init);
};
