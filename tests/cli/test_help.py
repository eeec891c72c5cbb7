import re

import pytest

from bsskit import cli


@pytest.mark.parametrize("name", ["separate", "batch"])
def test_help_has_each_option_once_and_an_editors_first(command, name):
    text = command(name, "--help").out.partition("Everyday options:")[2]
    for option in cli.bsskit.commands[name].params[1:]:
        assert len(re.findall(rf"^  (-\w, )?{option.opts[-1]} ", text, re.MULTILINE)) == 1
    assert text.index("--max-reduction") < text.index("The input:")
    assert set(re.findall(r"--\w+", text.partition("Running:")[2])) <= {
        *("--threads", "--workers", "--scheduler", "--help")
    }
