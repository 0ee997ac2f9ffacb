import { render, type VNode } from "preact";
import { useState } from "preact/hooks";
import { Client } from "../src/client/client.ts";
import { createKey } from "./authenticator.ts";

const client = new Client({ url: location.origin });
const linkCode = new URLSearchParams(location.hash.slice(1)).get("setup") ?? "";
history.replaceState(null, "", "/");

function Setup(): VNode {
  const [code, setCode] = useState(linkCode);
  const [token, setToken] = useState<string>();
  const [problem, setProblem] = useState<string>();

  async function enrol(event: Event): Promise<void> {
    event.preventDefault();
    try {
      const { challenge_id, options } = await client.enrolmentOptions(code);
      setToken((await client.enrol({ code, challenge_id, response: await createKey(options) })).token);
    } catch (error) {
      setProblem((error as Error).message);
    }
  }

  return (
    <main>
      <h1>Set up your vault</h1>
      {token ? (
        <p>
          This is the owner's token. It is shown once: <code>{token}</code>
        </p>
      ) : (
        <form onSubmit={enrol}>
          <label hidden={linkCode !== ""}>
            Setup code <input value={code} onInput={(event) => setCode(event.currentTarget.value)} />
          </label>
          <button type="submit">Enrol hardware key</button>
          <p role="alert">{problem}</p>
        </form>
      )}
    </main>
  );
}

render(<Setup />, document.getElementById("root") as HTMLElement);
