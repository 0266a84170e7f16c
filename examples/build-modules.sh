#!/bin/sh
# Rebuilds the examples' modules from their C sources.
# On Debian and Ubuntu: apt install clang lld wasi-libc libclang-rt-dev-wasm32
set -eu
cd "$(dirname "$0")"
for source in route/*.c factor/*.c wordcount/*.c; do
    module="${source%.c}.wasm"
    "${CC:-clang}" --target=wasm32-wasi -O2 -Wall -Wextra -Wl,--strip-all -o "$module" "$source"
    chmod -x "$module"
done
