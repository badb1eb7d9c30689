# Runs named steps side by side. Sourced by bash, with `set -e`. Sets `work` to a folder that is removed at the end.
work=$(mktemp -d)
declare -A running=()
failed=()

# Usage: start NAME COMMAND...
start() {
  local name=$1 log=$work/$1.log
  shift
  echo "=== $name starts at $SECONDS s, and writes to $log"
  # Job control gives the step a process group. Without it, the step and all that it runs would ignore SIGINT.
  set -m
  (
    trap 'echo $SECONDS >"$log.ended"' EXIT
    "$@"
  ) >"$log" 2>&1 </dev/null &
  set +m
  running[$name]=$!
}

# Waits for those of the named steps that were started, and prints their output. A failure is kept for later.
await() {
  local name result
  for name; do
    [ -n "${running[$name]:-}" ] || continue
    result=passed
    wait "${running[$name]}" || { result=FAILED; failed+=("$name"); }
    unset "running[$name]"
    echo "=== $name $result at $(cat "$work/$name.log.ended" 2>/dev/null) s"
    cat "$work/$name.log"
  done
}

# Repeats the end of each failed step, so that the last lines are never those of a step that passed.
exit_if_failed() {
  local name
  for name in "${failed[@]}"; do
    echo "=== $name FAILED, and ended with:"
    tail -n 20 "$work/$name.log"
  done
  [ ${#failed[@]} = 0 ] || exit 1
}

# A step that was never awaited has not passed.
clean_up() {
  local status=$? name
  for name in "${!running[@]}"; do
    kill -- "-${running[$name]}" 2>/dev/null || true
    wait "${running[$name]}" || true
    echo "=== $name was cut short"
    cat "$work/$name.log"
    [ $status != 0 ] || status=1
  done
  rm -rf "$work" 2>/dev/null || true
  exit $status
}
trap clean_up EXIT
trap 'exit 130' INT TERM
