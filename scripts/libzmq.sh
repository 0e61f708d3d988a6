#!/bin/sh
# Makes sure that libzmq can be built against. It installs what is missing where it
# may do so without asking for a password, and otherwise prints the command to run.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

[ "${CGO_ENABLED:-1}" != 0 ] || exit 0
if has cc && has pkg-config && pkg-config --exists libzmq; then
	exit 0
fi

sudo=
[ "$(id -u)" = 0 ] || sudo='sudo '
if has brew; then
	install='brew install zeromq pkgconf' sudo=
elif has apt-get; then
	install="${sudo}apt-get update -qq && ${sudo}apt-get install -y -qq libzmq3-dev pkg-config gcc"
elif has dnf; then
	install="${sudo}dnf install -y zeromq-devel pkgconf-pkg-config gcc"
elif has apk; then
	install="${sudo}apk add zeromq-dev pkgconf build-base"
elif has pacman; then
	install="${sudo}pacman -S --noconfirm zeromq pkgconf gcc"
elif has zypper; then
	install="${sudo}zypper install -y zeromq-devel pkg-config gcc"
else
	echo 'libzmq is missing. Install version 4.3 or later with its headers, pkg-config and a C compiler.' >&2
	exit 1
fi

if [ -n "$sudo" ] && ! sudo -n true 2>/dev/null; then
	printf 'libzmq is missing. Install it with:\n\n    %s\n' "$install" >&2
	exit 1
fi
printf 'libzmq is missing. Installing it with: %s\n' "$install" >&2
DEBIAN_FRONTEND=noninteractive sh -c "$install" >&2
