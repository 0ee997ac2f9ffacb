import { expect, onTestFinished, test } from "vitest";
import { EVENTS_WITHOUT_TAP } from "../../src/protocol/events.ts";
import { openFile } from "../../src/store/drivers/file.ts";
import { selectAllAgents } from "../../src/store/queries/agents.ts";
import { selectState } from "../../src/store/queries/vault-state.ts";
import { addAgent } from "../../src/vault/agents/agents.ts";
import { commitWithoutCaller } from "../../src/vault/changes/commit.ts";
import { readConfig } from "../../src/vault/core/config.ts";
import { openVault } from "../../src/vault/lifecycle/open.ts";
import { scratchFolder } from "../support/commands.ts";
import { newRootKey } from "../support/hosts.ts";

test.each(Object.keys(EVENTS_WITHOUT_TAP))(
  "a change for the reason %s is refused whole if one of its events needs a tap",
  async (reason) => {
    const { connect, close } = openFile(`file:${scratchFolder()}/vault.db`);
    onTestFinished(close);
    const config = readConfig({ COVAULT_ROOT_KEY: newRootKey(), COVAULT_ORIGIN: "http://localhost" });
    const vault = await openVault({ config, connect, clock: () => 0 }, null);
    const before = await vault.db.read(selectState, selectAllAgents);

    const change = commitWithoutCaller(vault, reason, [], async (draft) => {
      await addAgent(draft, { id: 1, name: "Agent", scopes: "" });
      draft.log({ action: "agent.unlock", target: "agent:1" });
    });
    await expect(change).rejects.toThrow("needs a tap");
    expect(await vault.db.read(selectState, selectAllAgents)).toEqual(before);

    await commitWithoutCaller(vault, reason, [], (draft) => draft.log({ action: EVENTS_WITHOUT_TAP[reason][0] }));
    expect(await vault.db.read(selectState)).toMatchObject([[{ head: 2 }]]);
  },
);
