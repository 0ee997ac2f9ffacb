#!/usr/bin/env bash
# Installs the package outside the checkout and uses it. With `git`, from the last commit instead of a tarball; with
# `global`, as `npm install -g` does, but under a temporary prefix.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT

if [[ " $* " = *" git "* ]]; then
  package="git+file://$checkout"
else
  (cd "$checkout" && npm pack --silent --pack-destination "$work" >/dev/null)
  package=$(echo "$work"/covault-*.tgz)
fi

cd "$work"
if [[ " $* " = *" global "* ]]; then
  npm install --silent --no-audit --no-fund --global --prefix "$work" --install-links "$package"
  covault=$work/bin/covault
  cd lib
else
  echo '{"private": true, "type": "module"}' >package.json
  npm install --silent --no-audit --no-fund "$package"
  covault=$work/node_modules/.bin/covault
fi
if find node_modules -maxdepth 3 -type d | grep -E '/@?(workerd|sqld|miniflare|wrangler|esbuild|kdbxweb|xmldom)[^/]*$'; then
  echo "The package pulls in a development tool." >&2
  exit 1
fi

"$covault" serve --port 0 >log &
server=$!
for _ in $(seq 100); do grep -q '#setup=' log && break || sleep 0.2; done
url=$(sed -n 's/^Covault is running at //p' log)

COVAULT_URL=$url node --input-type=module -e '
  import assert from "node:assert";
  import { Client } from "covault";
  const url = process.env.COVAULT_URL;
  assert.equal((await new Client({ url }).status()).setup_required, true);
  assert.match(await (await fetch(url)).text(), /<title>Covault/);'
test -f node_modules/covault/dist/types/client/index.d.ts
test "$("$covault" run -- echo runs)" = runs
status=0
COVAULT_URL=$url COVAULT_TOKEN=cvt_unknown "$covault" list 2>/dev/null || status=$?
test "$status" = 3
COVAULT_URL=$url COVAULT_TOKEN=cvt_unknown "$covault" mcp </dev/null
echo "The package installs and runs."
