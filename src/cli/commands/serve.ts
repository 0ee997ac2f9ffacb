import { command, DATA_FOLDER } from "../framework/command.ts";
import { replaceOutputStreams, writerTo } from "../run/stdio.ts";

export const serve = command({
  summary: "Run a vault and its console on this machine",
  options: {
    port: { takes: "N", text: "The port (default: 8787)" },
    host: { takes: "ADDRESS", text: "The address to listen on (default: 127.0.0.1)" },
    ...DATA_FOLDER,
  },
  async run(options) {
    // The vault must go on answering while the reader of its log stalls.
    replaceOutputStreams(writerTo);
    const { runServer } = await import("../../node/serve.ts");
    await runServer(options);
  },
});
