#!/usr/bin/env bash
# Install or upgrade pqpf from this checkout, and optionally add a domain. A second run changes nothing.
set -euo pipefail
umask 022

usage() {
  cat <<'END'
Usage: install.sh [options] [DOMAIN]

Installs this checkout and its systemd units. With DOMAIN, also writes /etc/pqpf/DOMAIN/pqpf.toml
unless that exists. It starts and restarts nothing.

  --preset NAME      what a new domain starts from: graf (default), graf-s3, hrrr or rrfs
  --port NUMBER      a new domain's port for /health and /metrics (default: the first spare from 8642)
  --python PROGRAM   the Python that builds the environment (default: any from 3.11 on the PATH)
  --torch cpu        take PyTorch without its 2.7 GB of CUDA libraries
  --environment DIR  use this environment, which already has pqpf, instead of building one
  --root DIR         put everything under DIR, and leave this machine's users and systemd alone
END
}

fail() {
  echo "install.sh: $*" >&2
  exit 1
}

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
domain='' preset=graf port='' python='' torch=default environment='' root=''

read_arguments() {
  while (($#)); do
    case $1 in
      --preset | --port | --python | --torch | --environment | --root)
        [[ -n ${2-} ]] || fail "$1 needs a value"
        printf -v "${1#--}" %s "$2"
        shift
        ;;
      -h | --help) usage && exit ;;
      -*) fail "$1 is not an option; see --help" ;;
      *)
        [[ -z $domain ]] || fail "give one domain at a time"
        # These need no escaping in a unit's name, a path or TOML.
        [[ $1 =~ ^[a-z0-9][a-z0-9_-]*$ ]] || fail "'$1' cannot name a domain; use a-z, 0-9, - and _"
        domain=$1
        ;;
    esac
    shift
  done
  if [[ -n $port ]] && ! { [[ $port =~ ^[1-9][0-9]{3,4}$ ]] && ((port >= 1024 && port <= 65535)); }; then
    fail "--port must be from 1024 to 65535"
  fi
  [[ $torch == default || $torch == cpu ]] || fail "--torch must be cpu or default"
  if [[ -n $environment ]]; then
    environment=$(realpath -m "$environment")
    [[ -x $environment/bin/pqpf ]] || fail "$environment has no bin/pqpf"
  fi
  root=$(realpath -m "${root:-/}")
  root=${root%/}
  [[ -n $root ]] || ((EUID == 0)) || fail "run this as root, or try it out with --root DIR"
  command -v systemd-sysusers >/dev/null || fail "systemd-sysusers is missing; this script is for machines with systemd"
}

# Copy a file unless it is there already, so that a second run leaves even its times alone.
place() {
  cmp -s "$1" "$2" && return
  install -D -m 644 "$1" "$2"
  echo "Wrote $2"
}

# Only root can give a file away; anyone else is trying the script out under --root.
give() {
  ((EUID != 0)) || chown "$@"
}

make_user() {
  local definition=$root/etc/sysusers.d/pqpf.conf
  place "$checkout/deploy/systemd/pqpf.sysusers" "$definition"
  if [[ -z $root ]]; then
    getent passwd pqpf >/dev/null || systemd-sysusers "$definition"
    user=pqpf group=pqpf
  else
    grep -qs '^pqpf:' "$root/etc/passwd" || systemd-sysusers --root="$root" - <"$definition"
    IFS=: read -r _ _ user group _ < <(grep '^pqpf:' "$root/etc/passwd")
  fi
}

# Each state of the source gets an environment of its own. A running service goes on importing from
# the one that it started in, and going back to a release needs no download.
build_environment() {
  local source=$scratch/source digest version
  # From a copy, because pip leaves build/ in the source, and packs whatever an earlier build left there.
  mkdir "$source"
  tar -C "$checkout" --exclude=__pycache__ -cf - pyproject.toml constraints.txt README.md pqpf_core trainer daemon |
    tar -C "$source" -xf -
  digest=$(cd "$source" && find . -type f -print0 | LC_ALL=C sort -z | xargs -0 sha256sum | sha256sum)
  version=$(sed -n 's/^version = "\(.*\)"$/\1/p' "$source/pyproject.toml")
  environment=$root/opt/pqpf/releases/$version-${digest:0:12}
  [[ $torch == default ]] || environment+=-$torch
  [[ -e $environment/installed ]] && return

  python=$("$checkout/deploy/find-python.sh" "$python") || fail "install Python 3.11 or later with venv, or give --python"
  echo "Building $environment"
  if ! { "$python" -m venv --clear "$environment" &&
    "$checkout/deploy/prepare-torch.sh" "$environment" "$source/constraints.txt" "$torch" &&
    "$environment/bin/pip" install --constraint "$source/constraints.txt" "$source" &&
    "$environment/bin/pqpf" --help >/dev/null; }; then
    rm -rf "$environment"
    fail "the environment could not be built; what was installed before is unchanged"
  fi
  touch "$environment/installed"
}

# ProtectHome and PrivateTmp hide these folders, and a unit whose program is in one cannot start.
warn_if_hidden() {
  case ${1#"$root"} in
    /home/* | /root/* | /run/user/* | /tmp/* | /var/tmp/*)
      echo "Warning: the units cannot see $1, since they hide home folders and have a private /tmp" >&2
      ;;
  esac
}

select_environment() {
  local current=$root/opt/pqpf/current earlier
  warn_if_hidden "$environment"
  warn_if_hidden "$(realpath -m "$environment/bin/python")"
  earlier=$(readlink "$current" || true)
  [[ $earlier == "$environment" ]] && return
  mkdir -p "$root/opt/pqpf"
  ln -sfn "$environment" "$current.new"
  mv -T "$current.new" "$current"
  echo "$current is now $environment"
  [[ -z $earlier ]] || echo "It was $earlier. To take the change up: systemctl try-restart 'pqpf@*'"
}

install_units() {
  local unit
  for unit in "$checkout"/deploy/systemd/*.{service,timer}; do
    place "$unit" "$root/etc/systemd/system/${unit##*/}"
  done
  if [[ -z $root && -d /run/systemd/system ]]; then
    systemctl daemon-reload
  fi
}

# A commented `listen` counts too, since it shows the default that its domain uses.
is_port_taken() {
  grep -qsE "^[# ]*listen *=.*:$1[\"']" "$root"/etc/pqpf/*/pqpf.toml
}

choose_port() {
  if [[ -z $port ]]; then
    port=8642
    while is_port_taken "$port"; do port=$((port + 1)); done
  elif is_port_taken "$port"; then
    fail "another domain has port $port; leave out --port to get a spare one"
  fi
}

add_domain() {
  local settings=/etc/pqpf/$domain data=/var/lib/pqpf/$domain inputs=/srv/pqpf/$domain draft=$scratch/domain
  if [[ -e $root$settings/pqpf.toml ]]; then
    echo "Kept $root$settings/pqpf.toml"
    return
  fi
  choose_port
  "$environment/bin/pqpf" init --preset "$preset" "$draft" >/dev/null

  # A preset's folders are relative, and would end up in /etc, where the service cannot write.
  sed -E \
    -e "s|^state = \"state\"|state = \"$data/state\"|" \
    -e "s|^url = \"products\"|url = \"$data/products\"|" \
    -e "s|^url = \"([^\"/:][^\":]*)\"|url = \"$inputs/\\1\"|" \
    -e "s|^# listen = \"127.0.0.1:8642\"|listen = \"127.0.0.1:$port\"|" \
    "$draft/pqpf.toml" >"$scratch/pqpf.toml"
  if ! grep -q "^state = \"$data/" "$scratch/pqpf.toml" || ! grep -q '^listen = ' "$scratch/pqpf.toml"; then
    fail "the preset $preset lacks the state or listen line; use the install.sh of the same release"
  fi

  (cd "$draft" && find . -mindepth 1 -type d -print0) | xargs -0 -I{} mkdir -p "$root$inputs/{}"
  if [[ ! -d $root$data ]]; then
    mkdir -p "$root$data"/{state,products}
    chmod 750 "$root$data/state"
    give -R "$user:$group" "$root$data"
  fi
  mkdir -p "$root$settings"
  if [[ ! -e $root$settings/environment ]]; then
    install -m 600 "$checkout/deploy/environment.example" "$root$settings/environment"
  fi
  # Last, and by renaming, since this file marks the domain as done. It can hold a webhook's secret.
  install -m 640 "$scratch/pqpf.toml" "$root$settings/pqpf.toml.new"
  give "0:$group" "$root$settings/pqpf.toml.new"
  mv "$root$settings/pqpf.toml.new" "$root$settings/pqpf.toml"
  echo "Wrote $root$settings/pqpf.toml, with /health and /metrics on port $port"
  echo "Read it through, check it as docs/install.md shows, then: systemctl enable --now pqpf@$domain"
}

read_arguments "$@"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
[[ -n $environment ]] || build_environment
make_user
# Before the switch, so that a mistyped preset or port does not leave half an upgrade.
[[ -z $domain ]] || add_domain
select_environment
install_units
