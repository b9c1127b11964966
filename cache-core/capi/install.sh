#!/bin/sh
# Builds libmcache, and installs it with its headers, a pkg-config file and a CMake package.
set -eu

usage() {
    cat <<END
Usage: $0 PREFIX

  LIBDIR   where the libraries go; PREFIX/lib by default
  DESTDIR  a staging folder to put before every path
END
}

case $#:${1:-} in
    1:-h | 1:--help) usage && exit ;;
    1:[!-]*) ;;
    *) usage >&2 && exit 2 ;;
esac

prefix=$(realpath -ms "$1")
libdir=$(realpath -ms "${LIBDIR:-$prefix/lib}")
lib=${DESTDIR:-}$libdir
include=${DESTDIR:-}$prefix/include
package=$(dirname "$(realpath "$0")")
manifest=$package/Cargo.toml
mkdir -p "$lib/pkgconfig" "$lib/cmake/mcache" "$include"

version=$(cargo tree --manifest-path "$manifest" --depth 0 | sed -n 's/^cache-capi v\([^ ]*\).*/\1/p')
soname=libmcache.so.${version%%.*}
# A profile of its own: the library in target/release has no soname, so that it runs in place.
messages=$(cargo rustc --lib --manifest-path "$manifest" --message-format json-render-diagnostics \
    --config 'profile.soname.inherits="release"' --profile soname -- -C "link-arg=-Wl,-soname,$soname")
built=$(printf '%s\n' "$messages" | sed -n 's|.*"\([^"]*\)/libmcache\.so".*|\1|p')

install -m 755 "$built/libmcache.so" "$lib/libmcache.so.$version"
ln -sf "libmcache.so.$version" "$lib/$soname"
ln -sf "$soname" "$lib/libmcache.so"
install -m 644 "$built/libmcache.a" "$lib/"
install -m 644 "$package"/include/*.h "$include/"
install -m 644 /dev/stdin "$lib/pkgconfig/mcache.pc" <<END
prefix=$prefix
libdir=$libdir
includedir=\${prefix}/include

Name: mcache
Description: A lock-free method cache
Version: $version
Cflags: "-I\${includedir}"
Libs: "-L\${libdir}" -lmcache
Libs.private: -lpthread -ldl -lm
END
# The package finds the files from its own place, so the prefix may be moved.
headers=$(realpath -ms --relative-to "$libdir" "$prefix/include" | sed 's/[\\&|]/\\&/g')
for file in mcacheConfig.cmake mcacheConfigVersion.cmake; do
    sed "s|@VERSION@|$version|; s|@SONAME@|$soname|; s|@HEADERS@|$headers|" "$package/cmake/$file.in" |
        install -m 644 /dev/stdin "$lib/cmake/mcache/$file"
done
echo "Installed mcache $version in ${DESTDIR:-}$prefix"
