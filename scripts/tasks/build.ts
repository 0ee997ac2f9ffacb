export { bundleAll as default } from "../bundle.ts";
