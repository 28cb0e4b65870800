# Shared by the scripts here. Source it; it moves to the repository's root.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
CACHE="${XDG_CACHE_HOME:-$HOME/.cache}/postern"
VENV="$CACHE/venv"

fail() {
  echo "error: $*" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_install() {
  command -v apt-get >/dev/null || fail "please install: $*"
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

ensure_rust() {
  command -v cargo >/dev/null || fail "Rust 1.95 or later is needed; install it with rustup"
  command -v cc >/dev/null || apt_install build-essential
}

ensure_cc() {
  command -v cc >/dev/null || apt_install gcc libc6-dev
}

ensure_node_modules() {
  command -v npm >/dev/null || apt_install nodejs npm
  [[ $(node --version) =~ ^v(20\.(19|[2-9][0-9])|22\.(1[2-9]|[2-9][0-9])|2[3-9]|[3-9][0-9])\. ]] ||
    fail "Baileys and the dashboard need Node.js 20.19, or 22.12 or later"
  [ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --ignore-scripts --no-audit --no-fund >&2
}

ensure_python() {
  local requirements=tests/clients/python/requirements.txt
  cmp -s "$requirements" "$VENV/requirements.txt" && "$VENV/bin/python" -c '' && return
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3 python3-venv
  python3 -m venv --clear "$VENV"
  "$VENV/bin/pip" install --quiet -r "$requirements" >&2
  cp "$requirements" "$VENV/"
}

# Unpacks the wordllama package for the model in it, unless POSTERN_BENCH_MODEL names one. None of its code is run.
ensure_static_model() {
  local version=0.4.0.post1 home unpacked
  home="$CACHE/wordllama-$version"
  if [ -z "${POSTERN_BENCH_MODEL:-}" ] && [ ! -d "$home" ]; then
    python3 -m pip --version >/dev/null 2>&1 || apt_install python3 python3-pip
    mkdir -p "$CACHE"
    unpacked=$(mktemp -d "$home.XXXXXX")
    python3 -m pip install --quiet --no-deps --only-binary :all: --target "$unpacked" "wordllama==$version" >&2 ||
      { rm -r "$unpacked" && fail "cannot install wordllama; POSTERN_BENCH_MODEL can name a folder that has it"; }
    mv -T "$unpacked" "$home"
  fi
  export POSTERN_BENCH_MODEL="${POSTERN_BENCH_MODEL:-$home/wordllama}"
}

ensure_ffmpeg() {
  command -v ffmpeg >/dev/null || apt_install ffmpeg
}

ensure_chromium() {
  [ -n "${CHROMIUM:-}" ] || type -P chromium chromium-browser google-chrome | grep -q . || apt_install chromium
}

# Starts moto, an S3 server, on a free loopback port. Sets S3_PID and S3_URL; its log goes to the file $1.
start_s3() {
  "$VENV/bin/moto_server" --host 127.0.0.1 --port 0 >"$1" 2>&1 &
  S3_PID=$!
  until S3_URL=$(grep -m 1 -o 'http://127.0.0.1:[0-9]*' "$1"); do
    kill -0 "$S3_PID" 2>/dev/null || fail "moto did not start: $(tail -n 3 "$1")"
    sleep 0.2
  done
}

# Puts PostgreSQL's programs on the PATH. Debian keeps them off it.
ensure_postgres() {
  command -v initdb >/dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || apt_install postgresql
  command -v initdb >/dev/null || PATH="$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1):$PATH"
}

# Puts redis-server on the PATH. Debian's package of that name adds only a system service and a link to this program of redis-tools.
ensure_redis() {
  command -v redis-server >/dev/null && return
  command -v redis-check-rdb >/dev/null || apt_install redis-tools
  mkdir -p "$CACHE/bin"
  ln -sf "$(command -v redis-check-rdb)" "$CACHE/bin/redis-server"
  PATH="$CACHE/bin:$PATH"
}

# Puts RabbitMQ's and Erlang's programs on the PATH. Debian's packages are only unpacked, as installing them starts two system services.
ensure_rabbitmq() {
  local home="$CACHE/rabbitmq" unpacked package
  local packages=(rabbitmq-server erlang-{base,asn1,crypto,eldap,inets,mnesia,os-mon,parsetools,public-key,runtime-tools,ssl,syntax-tools,tools,xmerl})
  if ! command -v apt-get >/dev/null; then
    command -v rabbitmq-server >/dev/null && command -v epmd >/dev/null || fail "please install: rabbitmq-server"
    return
  fi
  if [ ! -d "$home" ]; then
    mkdir -p "$CACHE"
    unpacked=$(mktemp -d "$home.XXXXXX")
    download() { (cd "$unpacked" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" "${packages[@]}" >&2); }
    download 2>/dev/null || { as_root apt-get update -qq >&2 && download; } || fail "cannot download RabbitMQ"
    for package in "$unpacked"/*.deb; do
      dpkg-deb --extract "$package" "$unpacked" && rm "$package" || fail "cannot unpack $package"
    done
    sed -i 's|ROOTDIR=/usr/lib/erlang|ROOTDIR=$ERL_ROOTDIR|' "$unpacked/usr/lib/erlang/bin/erl"
    mv -T "$unpacked" "$home"
  fi
  export ERL_ROOTDIR="$home/usr/lib/erlang"
  PATH="$(echo "$home"/usr/lib/rabbitmq/lib/*/sbin):$ERL_ROOTDIR/bin:$PATH"
}

# Builds the release binary, unless POSTERN_BIN names one. With a feature it is kept apart, lest it be shipped.
ensure_release_binary() {
  if [ -z "${POSTERN_BIN:-}" ]; then
    ensure_rust
    POSTERN_BIN=$(realpath -m "${CARGO_TARGET_DIR:-target}/release/postern")
    cargo build --release --locked --workspace ${1:+--features "postern/$1"} >&2
    if [ -n "${1:-}" ]; then
      cp "$POSTERN_BIN" "$POSTERN_BIN-$1"
      rm "$POSTERN_BIN"
      POSTERN_BIN+="-$1"
    fi
  fi
  export POSTERN_BIN
}
