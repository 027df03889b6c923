#!/usr/bin/env bash
# After package.sh: an archive with the `aegis` command, and all that `sam deploy` needs.
# `dist.sh COMMAND FUNCTIONS OUTPUT` builds nothing. It takes three folders; the first holds `aegis` and its `lib/`.
# `dist.sh PROGRAM OUTPUT` packs a command that is already built, and spares the tests a release build of it.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
umask 022

case $# in
  0 | 2)
    cd "$root"
    source infra/scripts/release.sh
    [ $# = 2 ] || build_release --bin aegis --lambda-dir target/command
    command=$scratch/command functions=target/lambda output=${2:-dist}
    install -D --strip "${1:-target/command/aegis/bootstrap}" "$command/aegis"
    carry_libraries "$command/aegis"
    ;;
  3) command=$1 functions=$2 output=$3 ;;
  *)
    echo "usage: dist.sh [PROGRAM OUTPUT | COMMAND FUNCTIONS OUTPUT]" >&2
    exit 2
    ;;
esac

architecture=$("$root/infra/scripts/architecture.sh" "$functions")
name=$("$command/aegis" --version | tr ' ' -)-linux-${architecture/arm64/aarch64}
folder=$scratch/$name
mkdir -p "$folder/functions" "$output"
cp -rL "$command/aegis" "$command/lib" "$folder/"
cp "$root/infra/archive-readme.md" "$folder/README.md"
tar -c -C "$root" --exclude node_modules --exclude cdk.out --exclude .aws-sam --exclude samconfig.toml \
  --exclude __pycache__ LICENSE SECURITY.md .env.example docs infra/cognito infra/examples | tar -x -C "$folder"

# SAM uploads a zip as it is, so the executable bits reach Lambda whatever system unpacks the archive.
for function in "$functions"/*/; do
  (cd "$function" && python3 -m zipfile --create "$folder/functions/$(basename "$function").zip" ./*)
done
sed -E -e 's#(CodeUri:|ContentUri:) target/lambda/([a-z]+)/#\1 functions/\2.zip#' \
  -e "/^  Architecture:/,/AllowedValues/ {
    s/(Default:) .*/\1 $architecture/
    s/(Description:) .*/\1 What this archive's functions are built for./
    s/(AllowedValues:) .*/\1 [$architecture]/
  }" "$root/template.yaml" > "$folder/template.yaml"

tar -czf "$output/$name.tar.gz" --owner 0 --group 0 --numeric-owner --mode u+w,go-w,a+rX --sort name -C "$scratch" "$name"
echo "$output/$name.tar.gz"
