import { connect } from "../connection/connect.ts";
import { command, PROFILE } from "../framework/command.ts";

export const mcp = command({
  summary: "Serve the Model Context Protocol on stdin and stdout",
  options: { tied: { text: "Use this folder's profile, and never fall back on the current one" }, ...PROFILE },
  async run(options) {
    const { serveMcpOnStdio } = await import("../../mcp/stdio.ts");
    serveMcpOnStdio(connect(options));
  },
});
