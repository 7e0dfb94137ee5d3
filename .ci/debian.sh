# Sourced by scripts that need a program from Debian. Its packages are unpacked into a cache folder:
# nothing is installed, no service starts, and root is not needed.

cache="${XDG_CACHE_HOME:-$HOME/.cache}/kevent"

# unpack FOLDER COMMAND..., where the command prints the packages' names and may call `depends`
unpack() (
  folder=$1
  [ -e "$folder/complete" ] && return
  rm -rf "$folder"
  mkdir -p "$folder/apt/lists/partial"
  cd "$folder/apt"
  apt=(-o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)")
  depends() { apt-cache "${apt[@]}" depends "$1" | sed -n "s/^ *Depends: \($2.*\)/\1/p"; }
  apt-get "${apt[@]}" -qq update
  "${@:2}" | xargs apt-get "${apt[@]}" -qq download
  for package in *.deb; do dpkg -x "$package" "$folder"; done
  rm -rf "$folder/apt"
  touch "$folder/complete"
)

# Sets NATS_SERVER, unless it is set.
find_nats_server() {
  export NATS_SERVER=${NATS_SERVER:-$(command -v nats-server || true)}
  if [ -z "$NATS_SERVER" ]; then
    unpack "$cache/nats-server" echo nats-server
    NATS_SERVER=$cache/nats-server/usr/sbin/nats-server
  fi
}

# Sets PYTHON to an interpreter that has the CloudEvents SDK and the NATS client.
find_python() {
  export PYTHON=$cache/python/bin/python
  if ! "$PYTHON" -c 'import cloudevents, nats' 2>/dev/null; then
    python3 -m venv --clear "$cache/python"
    "$PYTHON" -m pip install --quiet 'cloudevents~=1.11' 'nats-py~=2.9'
  fi
}
