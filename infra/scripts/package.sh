#!/usr/bin/env bash
# Builds each function for provided.al2023 into target/lambda/<function>/, for this machine's architecture.
set -euo pipefail
cd "$(dirname "$0")/../.."
source infra/scripts/release.sh

others=()
for function in functions/*; do
  [ "$function" = functions/authorizer ] || others+=(--bin "$(basename "$function")")
done

rm -rf target/lambda
build_release "${others[@]}"
carry_libraries target/lambda/sso/bootstrap
# Huge pages would add megabytes to a function that needs few. Set here, the feature does not reach login.
cargo lambda build --locked --profile authorizer --package aegis-authorizer --features mimalloc/no_thp
infra/scripts/check-artifacts.sh target/lambda
