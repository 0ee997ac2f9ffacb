// The executable, which is built into dist/covault.cjs.
import { main } from "./main.ts";

main(process.argv.slice(2));
