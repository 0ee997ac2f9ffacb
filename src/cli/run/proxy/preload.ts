// Node loads this file ahead of each of its programs in a run, by way of NODE_OPTIONS. Node does not read HTTPS_PROXY, and
// an SDK with an agent of its own would not follow it anyway. But every client opens its connections with `tls.connect`,
// so this sends those for the brokered hosts to the proxy, and leaves all others alone.
//
// The command may use an older Node than ours, so this keeps to what every version has.
import { syncBuiltinESMExports } from "node:module";
import net from "node:net";
import tls, { type ConnectionOptions, type TLSSocket } from "node:tls";
import { PROXY_VARIABLE, type ProxySetting } from "./setting.ts";

const connectDirectly = tls.connect;
/** A nested run comes first. */
const proxies: ProxySetting[] = JSON.parse(process.env[PROXY_VARIABLE] || "[]");

function connect(...args: unknown[]): TLSSocket {
  // The forms are (options), (port, options) and (port, host, options). Each may end with a callback.
  const [first, second] = args;
  const options: ConnectionOptions = {
    ...(typeof first === "object" ? {} : { port: Number(first) }),
    ...(typeof second === "string" ? { host: second } : {}),
    ...(args.find((arg) => typeof arg === "object") as object),
  };
  const onSecure = args.find((arg) => typeof arg === "function") as () => void;
  // A client that brings a socket has made its own way, usually through HTTPS_PROXY. If it has its own list of roots, as
  // npm does with `cafile`, it would not know the authorities, which are good only for the brokered hosts.
  if (options.socket && options.ca) {
    const ca = [options.ca, proxies.map(({ authority }) => authority)].flat();
    return connectDirectly({ ...options, ca }, onSecure);
  }

  const host = (options.host ?? "localhost").toLowerCase().replace(/^\[|\]$/g, "");
  const address = `${net.isIPv6(host) ? `[${host}]` : host}:${options.port}`;
  const proxy = proxies.find(({ addresses }) => addresses.includes(address));
  if (!proxy || options.path || options.socket) return Reflect.apply(connectDirectly, tls, args);

  const { port, username, password } = new URL(proxy.url);
  const socket = net.connect({ host: "127.0.0.1", port: Number(port), noDelay: true });
  const login = Buffer.from(`${username}:${password}`).toString("base64");
  socket.write(`CONNECT ${address} HTTP/1.1\r\nProxy-Authorization: Basic ${login}\r\nCovault-No-Answer: 1\r\n\r\n`);

  // The client's own list of roots cannot know the run's authority.
  const throughProxy = { ...options, socket, ca: proxy.authority, secureContext: undefined };
  return connectDirectly(throughProxy, onSecure);
}

if (proxies.length > 0) {
  tls.connect = connect;
  // This makes `import { connect } from "node:tls"` see it too.
  syncBuiltinESMExports();
}
