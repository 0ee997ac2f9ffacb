import { command, DATA_FOLDER } from "../framework/command.ts";

export const serve = command({
  summary: "Run a vault and its console on this machine",
  options: {
    port: { takes: "N", text: "The port (default: 8787)" },
    host: { takes: "ADDRESS", text: "The address to listen on (default: 127.0.0.1)" },
    ...DATA_FOLDER,
  },
  async run(options) {
    const { runServer } = await import("../../node/serve.ts");
    await runServer(options);
  },
});
