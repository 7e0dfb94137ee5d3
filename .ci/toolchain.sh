# Sourced by scripts that need a standard library which rustup has not installed.
#
# Debian's rustc-web comes with the library's source, so cargo can build it for any target. The
# packages are unpacked into a cache folder: nothing is installed, and root is not needed.

debian_rust="${XDG_CACHE_HOME:-$HOME/.cache}/kevent/rustc-web"
host=$(rustc -vV | sed -n 's/^host: //p')
rustup_host_dir="$(rustc --print sysroot)/lib/rustlib/$host"

fetch_debian_rust() {
  [ -e "$debian_rust/complete" ] && return
  rm -rf "$debian_rust"
  mkdir -p "$debian_rust/apt/lists/partial"
  (
    cd "$debian_rust/apt"
    apt=(-o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)")
    depends() { apt-cache "${apt[@]}" depends "$1" | sed -n "s/^ *Depends: \($2.*\)/\1/p"; }
    apt-get "${apt[@]}" -qq update
    libstd=$(depends libstd-rust-web-dev libstd-rust-web-)
    llvm=$(depends "$libstd" libllvm)
    apt-get "${apt[@]}" -qq download rustc-web rust-web-src libstd-rust-web-dev "$libstd" "$llvm"
    for package in *.deb; do dpkg -x "$package" "$debian_rust"; done
  )
  rm -rf "$debian_rust/apt"
  # Debian ships no sanitizer runtimes, and rustup's serve.
  ln -sf "$rustup_host_dir"/lib/librustc-stable_rt.*.a "$debian_rust/usr/lib/rustlib/$host/lib/"
  touch "$debian_rust/complete"
}

# Runs cargo with that compiler. Pass it `-Zbuild-std` and `--target`.
cargo_with_source() {
  fetch_debian_rust
  RUSTC="$debian_rust/usr/bin/rustc" RUSTDOC="$debian_rust/usr/bin/rustdoc" RUSTC_BOOTSTRAP=1 \
    LD_LIBRARY_PATH="$debian_rust/usr/lib/$(gcc -dumpmachine)" PATH="$rustup_host_dir/bin:$PATH" \
    cargo "$@"
}
