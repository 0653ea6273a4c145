# shellcheck shell=bash
# shellcheck disable=SC2154 # suite.sh sets $root and $scratch.
# Installs the built tree in $prefix, outside the source tree, and points the toolchain at it.
# Source it after suite.sh.

prefix=$(mktemp -d -t 'mylib install.XXXXXX')
trap 'rm -rf "$scratch" "$prefix"' EXIT
unset MAKEFLAGS DESTDIR
have pkg-config "${0##*/}, from an install" || exit 0
PREFIX=$prefix "$root/packaging/install" install >/dev/null || exit
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig LD_LIBRARY_PATH=$prefix/lib

# package_flags ARRAY PKG_CONFIG_ARGUMENT...: fills the array with the options to compile and link.
package_flags() {
  # pkg-config escapes the space in the prefix with a backslash, which this `read` undoes.
  # shellcheck disable=SC2162
  read -a "$1" < <(pkg-config --cflags --libs "${@:2}")
}
