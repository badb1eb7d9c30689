# Runs a command until standard input closes, which the kernel does when the owner ends, even by SIGKILL.
# Ends when the command does, with its status.
exec 9<&0
"$@" 9<&- &
server=$!
(read -r _ <&9; kill "$server") &
watcher=$!
wait "$server"
status=$?
kill "$watcher" 2>/dev/null
wait
exit "$status"
