// The executable, dist/covault.cjs. It is CommonJS, so it loads the rest of the CLI with import().
import("./main.ts").then(({ main }) => main(process.argv.slice(2)));
