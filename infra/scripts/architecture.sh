#!/usr/bin/env bash
# Prints Lambda's name for the architecture that the packaged functions were built for: architecture.sh FOLDER
# Lambda itself takes any binary, and fails each call to one that it cannot run.
set -euo pipefail

fail() {
  echo "error: $1" >&2
  exit 1
}

architecture_of() {
  # A 64-bit little-endian ELF file has its machine at offset 18.
  case $(od -An -v -tx1 -N20 "$1" | tr -d ' \n') in
    7f454c460201*3e00) echo x86_64 ;;
    7f454c460201*b700) echo arm64 ;;
    *) fail "$1 is not a Linux program for x86_64 or arm64; run make package" ;;
  esac
}

found=
for program in "$1"/*/bootstrap; do
  [ -f "$program" ] || fail "$1 holds no functions; run make package"
  architecture=$(architecture_of "$program")
  if [ -z "$found" ]; then
    found=$architecture first=$program
  elif [ "$architecture" != "$found" ]; then
    fail "$first is for $found, but $program is for $architecture; run make package"
  fi
done
echo "$found"
