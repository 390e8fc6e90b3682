# shellcheck shell=bash disable=SC2154 # e2e.sh sets $namespace
# The log loses nothing to deleted pods, and keeps to its retention.

step "install 4 members that keep 4 MiB of the log"
chart install log parties=4,tolerate=1,trials.enabled=true,log.retainBytes=4Mi,log.retainFor=7d
use_the_log log

step "append more than is kept"
head -c 1048576 /dev/urandom >entry
for _ in {1..8}; do quorate log append --file entry "${writer[@]}"; done
first_is_gone() { ! quorate log read --from 0 --count 1 "${reader[@]}"; }
eventually 60 first_is_gone
refused "no longer kept" quorate log read --from 0 --count 1 "${reader[@]}"
k delete trials --all
uninstall log
