/** The variables in which Covault takes a credential of its own. A program that it starts does not inherit them. */
export const OWN_SECRETS = [
  "COVAULT_TOKEN",
  "COVAULT_ID_TOKEN",
  "COVAULT_ROOT_KEY",
  "COVAULT_NEW_ROOT_KEY",
  "COVAULT_PREVIOUS_ROOT_KEY",
  "COVAULT_SETUP_CODE",
  "COVAULT_OPERATOR_KEY",
  "COVAULT_HOSTED_KEY",
];

export function inheritableEnvironment(): Record<string, string> {
  const variables = Object.entries(process.env as Record<string, string>);
  // Windows ignores the letter case of a variable's name.
  return Object.fromEntries(variables.filter(([name]) => !OWN_SECRETS.includes(name.toUpperCase())));
}
