// Loaded with --import, this ends a Node program that connects anywhere but loopback. A proxy that leads nowhere would
// not do, because Node's fetch ignores the proxy variables.
import { Socket } from "node:net";

const { connect } = Socket.prototype;

Socket.prototype.connect = function (...args) {
  // net.connect passes its arguments on as one array.
  const [{ host }] = args.flat();
  if (host !== "127.0.0.1") {
    console.error(`The program tried to connect to ${host}.`);
    process.exit(1);
  }
  return connect.apply(this, args);
};
