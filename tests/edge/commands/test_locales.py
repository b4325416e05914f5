"""The commands print, and understand their arguments, in a locale that knows only ASCII."""

import os
import subprocess
import sys

import pytest

from commands import PATIENCE_S

PROGRAM = '''
"""Say words."""
import sys
from mubridge_edge.commands.terminal import run_commands
from mubridge_edge.errors import InputError

def add_arguments(parser):
    parser.add_argument("words", nargs="*")

def run(args):
    print("lev\\xe9e", [word == "lev\\xe9e" and open(word).read() for word in args.words])
    raise InputError("\\u5de6")

if __name__ == "__main__":
    sys.exit(run_commands("say", "", "words", ["say"], None))
'''
C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}


@pytest.mark.parametrize(
    "words, encoding, output, errors",
    [
        ([], "", "lev\xe9e []\n".encode(), "error: \u5de6\n".encode()),
        (["lev\xe9e"], "", "lev\xe9e ['found']\n".encode(), "error: \u5de6\n".encode()),
        ([], "latin-1", b"lev\xe9e []\n", b"error: \\u5de6\n"),
    ],
)
def test_accents_in_the_c_locale(words, encoding, output, errors, tmp_path):
    (tmp_path / "words").mkdir()
    (tmp_path / "words" / "say.py").write_text(PROGRAM)
    (tmp_path / "lev\xe9e").write_text("found")
    environment = os.environ | C_LOCALE | {"PYTHONIOENCODING": encoding}
    command = [sys.executable, "-m", "words.say", "say", *words]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stdout, done.stderr) == (1, output, errors)
