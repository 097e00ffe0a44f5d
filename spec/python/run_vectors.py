#!/usr/bin/python3
"""Runs the test vectors through read_package.py, as "Test vectors" in docs/format.md describes.

It prints one line for each case, and exits 1 if any has failed.
"""

import gzip
import hashlib
import io
import json
import sys
from pathlib import Path

import read_package as reader


def check(case, keys, package):
    """Returns what is wrong, or None."""
    key = reader.load_jwk(keys[case["key"]]["jwk"]) if "key" in case else reader.passphrase_key(case["passphrase"])
    demands = reader.Demands(
        flag=case.get("flag"),
        trusted_id=keys[case["signedBy"]]["keyId"] if "signedBy" in case else None,
        limits=case.get("limits", {}),
        length=len(package) if case.get("step") == 6 else None,
        accepts=lambda header: not case.get("reject"),
    )
    header, error, output = None, None, bytearray()
    try:
        header, pieces = reader.open_package(io.BytesIO(package), key, demands)
        for piece in pieces:
            output += piece
    except reader.Refusal as refusal:
        error = str(refusal)

    if error != case.get("error"):
        return f"the error is {error}"
    if len(output) != case["released"] or hashlib.sha256(output).hexdigest() != case["sha256"]:
        return f"the {len(output)} bytes of output are wrong"
    if any(header[name] != value for name, value in case.get("header", {}).items()):
        return f"the header is {header}"
    return None


def main(folder):
    index = json.loads((folder / "index.json").read_bytes())
    status = 0
    for case in index["cases"]:
        package = (folder / case["file"]).read_bytes()
        if case["file"].endswith(".gz"):
            package = gzip.decompress(package)
        try:
            problem = check(case, index["keys"], package)
        except reader.Unsupported as reason:
            print(f"skipped {case['name']}: {reason}")
            continue
        print(f"FAILED {case['name']}: {problem}" if problem else f"ok {case['name']}")
        status |= bool(problem)
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
