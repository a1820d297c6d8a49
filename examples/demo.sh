#!/bin/sh
# Finds near-duplicate files in Python's standard library. Each command is a process of its own.
set -eu

report=$PWD/target/review.html
mkdir -p target
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# Stubs of a few lines are alike for no interesting reason.
python - >library.jsonl <<'PYTHON'
import json, pathlib, sysconfig

root = pathlib.Path(sysconfig.get_path("stdlib"))
for file in sorted(root.rglob("*.py")):
    name = file.relative_to(root)
    if not {"site-packages", "dist-packages"} & set(name.parts) and file.stat().st_size > 500:
        print(json.dumps({"id": name.as_posix(), "text": file.read_text("utf-8", "replace")}))
PYTHON

show() {
  printf '\n$ %s\n' "$*"
  "$@"
}

show nearhash dedup library.jsonl --threshold 0.8 --output kept.jsonl --index library.nh \
  --report "$report"
show nearhash info library.nh
grep -F '"id": "encodings/cp1252.py"' library.jsonl >query.jsonl
show nearhash search library.nh --input query.jsonl --threshold 0.6 -k 5

printf '\nTo see the duplicates, and what other thresholds would drop, open %s\n' "$report"
