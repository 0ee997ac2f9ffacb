import { callWaitMs, waitingFor } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, PROFILE, TIED } from "../framework/command.ts";
import { note } from "../framework/output.ts";
import { replaceOutputStreams, writerTo } from "../run/stdio.ts";

export const mcp = command({
  summary: "Serve the Model Context Protocol on stdin and stdout",
  options: { "no-values": { text: "Leave out the tools that return a value or a one-time code" }, ...TIED, ...PROFILE },
  async run(options) {
    // It must go on reading requests while the client is slow to read its answers.
    replaceOutputStreams(writerTo);
    const { serveMcpOnStdio } = await import("../../mcp/stdio.ts");
    serveMcpOnStdio(connect(options), callWaitMs(), {
      onWait: (request) => note(waitingFor(request)),
      noValues: options["no-values"],
    });
  },
});
