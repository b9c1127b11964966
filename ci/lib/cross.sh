# shellcheck shell=bash
# Makes cargo build for another kind of machine.
source "$(dirname "${BASH_SOURCE[0]}")/debian.sh"

unpack_debian_rust() {
    local architecture std
    for architecture in arm64 i386 "$(dpkg --print-architecture)"; do
        use_suites "$architecture" bookworm bookworm-security
        unpack "$1" libstd-rust-web-dev
    done
    std=$(dependency_of libstd-rust-web-dev '^libstd-rust-web-[0-9]')
    unpack "$1" rustc-web "$std" "$(dependency_of "$std" '^libllvm')" libz3-4 libedit2 libxml2
    local libraries=$1/usr/lib/$HOSTTYPE-linux-gnu command=("$1/usr/bin/rustc" --sysroot "$1/usr")
    printf '#!/bin/sh\nLD_LIBRARY_PATH=%s exec %s "$@"\n' "${libraries@Q}" "${command[*]@Q}" >"$1/rustc"
    chmod +x "$1/rustc"
    "$1/rustc" --version
}

# build_for TRIPLE FOLDER: builds for arm64 or i686, into target/FOLDER.
# Prefers rustup's target. Where rustup cannot download it, the usual cargo drives Debian's rustc.
build_for() {
    # A folder of its own, since the compiler may not be the one that builds for this machine.
    export CARGO_BUILD_TARGET=$1 CARGO_TARGET_DIR=$target/$2 CARGO_PROFILE_DEV_DEBUG=false
    [[ ! -d $(rustc --print target-libdir --target "$1") ]] || return 0
    if [[ ! -e $tools/rust/.complete ]] && timeout 120 rustup target add "$1" 2>/dev/null; then
        return
    fi
    provide rust unpack_debian_rust
    export RUSTC=$tools/rust/rustc
}
