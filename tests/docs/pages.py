"""Turns a page into the shell script that a reader would paste. What it does not know how to run is an error.

Four things go only part of the way:

- `scripts/test` would run this test again, so it installs, starts pytest and only collects.
- `scripts/demo` plays only its first rows. tests/cli/test_demo.py plays more.
- `docker compose … up` needs a Docker engine, so its flags are parsed and its file is loaded by `config`.
- `coopzoom WORD` alone in a sentence names a command, so its help is shown.
"""

import re

from markdown_it import MarkdownIt

_AS_WRITTEN = re.compile(
    r"(coopzoom|\.venv/bin/coopzoom|scripts/install|cd|cp|kill|wait|python3?|\. \.venv/bin/activate)( .*)?"
    r"|curl .*http://127\.0\.0\.1:.*"
)
_REWRITTEN = {
    r"(scripts/test\b.*)": r"PYTEST_ADDOPTS='--collect-only -q' \1",
    r"(scripts/demo\b.*)": r"\1 --rows 600",
    r"docker compose (-f \S+) (up\b.*)": r"docker-compose \1 \2 --help && docker-compose \1 config --services",
    # Elsewhere, or it would replace the checkout's own install.
    r"pip install \.": '"$ELSEWHERE/bin/python" -m pip install --quiet . && (cd / && "$ELSEWHERE/bin/coopzoom" --help)',
}
_INLINE_COMMAND = re.compile(r"(scripts|\.venv/bin|\.ci)/\S+|[a-z.][\w./-]* [^=].*")


class Unknown(Exception):
    pass


def script_of(page):
    """A TOML block is added to the file that the text before it names last."""
    steps, file = ["set -ex -o pipefail"], None
    for token in MarkdownIt("commonmark").enable("table").parse(page):
        for code in (child.content for child in token.children or () if child.type == "code_inline"):
            file = code if re.fullmatch(r"\w+\.toml", code) else file
            if _INLINE_COMMAND.fullmatch(code):
                steps.append(_command(f"{code} --help" if re.fullmatch(r"coopzoom \w+", code) else code))
        if token.type in ("fence", "code_block") or (token.type == "html_block" and "<pre" in token.content):
            steps += _block(token.info, token.content, file)
    return "\n".join(steps)


def _block(kind, text, file):
    if kind == "sh":
        return [_command(line) for line in text.replace("\\\n", "").splitlines() if line.strip()]
    if kind == "python":
        return [f"python - <<'END'\n{text}END"]
    if kind == "toml" and file:
        return [f"cat >> {file} <<'END'\n{text}END"]
    raise Unknown(f"no way to run this {kind or 'unmarked'} block; add one to {__name__}:\n{text}")


def _command(line):
    line = re.sub(r"\s+# [^'\"]*$", "", line)
    for pattern, replacement in _REWRITTEN.items():
        if found := re.fullmatch(pattern, line):
            return _checked(found.expand(replacement))
    if _AS_WRITTEN.fullmatch(line):
        return _checked(line)
    raise Unknown(f"no way to run this command; add one to {__name__}: {line}")


def _checked(line):
    """`set -e` overlooks a failure to the left of `&&`."""
    return f"{line} || exit" if "&&" in line else line
