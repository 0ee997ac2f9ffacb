/** For the npm scripts that go on to run a tool themselves. run.mjs has installed the packages by now. */
export default async function install(): Promise<void> {}
