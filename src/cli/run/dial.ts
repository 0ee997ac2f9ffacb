// Loading node:net takes about as long as a vault on this machine takes to answer. So the request leaves first, through
// the TCP handle that node:net is built on, and the two waits overlap. The handle is no public interface: it is not
// used on a Node newer than it has been tried on, and at any surprise the request goes the ordinary way.
import { writeSync } from "node:fs";
import type { Socket, SocketConstructorOpts } from "node:net";

export const NEWEST_NODE_TRIED = 26;

interface Handle {
  fd: number;
  connect(request: object, address: string, port: number): number;
  close(): void;
}

type Binding = (name: "tcp_wrap") => {
  TCP: new (type: number) => Handle;
  TCPConnectWrap: new () => object;
  constants: { SOCKET: number };
};

/** Connects to a loopback address, and sends `request` once. Close the socket with `destroy`: an `end` may never be sent. */
export function dial(address: string, port: number, request: Buffer): Socket {
  const early = sendEarly(address, port, request);
  const net = process.getBuiltinModule("node:net");
  const socket = early ? new net.Socket({ handle: early.handle } as SocketConstructorOpts) : net.connect(port, address);
  const rest = request.subarray(early?.sent);
  if (rest.length > 0) socket.write(rest);
  return socket;
}

/** Gives undefined if nothing was sent. */
function sendEarly(address: string, port: number, request: Buffer): { handle: Handle; sent: number } | undefined {
  const { binding } = process as { binding?: Binding };
  // Where Node would warn of its use, it is wrapped in a function of another name.
  if (process.platform !== "linux" || binding?.name !== "binding") return undefined;
  if (Number.parseInt(process.versions.node, 10) > NEWEST_NODE_TRIED) return undefined;
  let handle: Handle | undefined;
  try {
    const { TCP, TCPConnectWrap, constants } = binding("tcp_wrap");
    handle = new TCP(constants.SOCKET);
    const connecting = Object.assign(new TCPConnectWrap(), { oncomplete() {} });
    // On loopback the kernel has usually shaken hands by the time `connect` returns. If not, the write throws.
    if (handle.connect(connecting, address, port) === 0) return { handle, sent: writeSync(handle.fd, request) };
  } catch {
    // The ordinary way then names the problem, if there is one.
  }
  handle?.close();
  return undefined;
}
