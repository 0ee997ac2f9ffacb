import { command, PROFILE } from "../command.ts";
import { connect } from "../connect.ts";

export const DATA_FOLDER = { data: { takes: "DIR", text: "The vault's data folder (default: .covault)" } } as const;

export const serve = command({
  summary: "Run a vault and its console on this machine",
  options: {
    port: { takes: "N", text: "The port (default: 8787)" },
    host: { takes: "ADDRESS", text: "The address to listen on (default: 127.0.0.1)" },
    ...DATA_FOLDER,
  },
  run: async (options) => (await import("../../node/serve.ts")).serve(options),
});

export const mcp = command({
  summary: "Serve the Model Context Protocol on stdin and stdout",
  options: PROFILE,
  run: async (options) => (await import("../../mcp/stdio.ts")).serveMcpOnStdio(connect(options)),
});
