# shellcheck shell=bash
# Makes cargo build for arm64 on another kind of machine.
source "$(dirname "${BASH_SOURCE[0]}")/debian.sh"

arm64_triple=aarch64-unknown-linux-gnu

unpack_debian_rust() {
    local host std
    host=$(dpkg --print-architecture)
    use_suites arm64 bookworm bookworm-security
    unpack "$1" libstd-rust-web-dev
    use_suites "$host" bookworm bookworm-security
    std=$(dependency_of libstd-rust-web-dev '^libstd-rust-web-[0-9]')
    unpack "$1" rustc-web libstd-rust-web-dev "$std" "$(dependency_of "$std" '^libllvm')" libz3-4 libedit2 libxml2
    local libraries=$1/usr/lib/$HOSTTYPE-linux-gnu command=("$1/usr/bin/rustc" --sysroot "$1/usr")
    printf '#!/bin/sh\nLD_LIBRARY_PATH=%s exec %s "$@"\n' "${libraries@Q}" "${command[*]@Q}" >"$1/rustc"
    chmod +x "$1/rustc"
    "$1/rustc" --version
}

# Prefers rustup's target. Where rustup cannot download it, the usual cargo drives Debian's rustc.
use_cross_compiler() {
    need_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    export CARGO_BUILD_TARGET=$arm64_triple
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$root/ci/arm64-vm
    [[ ! -d $(rustc --print target-libdir --target $arm64_triple) ]] || return 0
    if [[ ! -e $tools/rust/.complete ]] && timeout 120 rustup target add $arm64_triple 2>/dev/null; then
        return
    fi
    provide rust unpack_debian_rust
    export RUSTC=$tools/rust/rustc
}
