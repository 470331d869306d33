import pathlib
import re

SYSTEM = pathlib.Path(__file__).parents[1]


def test_standards_name_only_tests_that_exist():
    named = set(re.findall(r"`(test_\w+)`", (SYSTEM / "../../docs/standards.md").read_text()))
    defined = {name for path in SYSTEM.rglob("test_*.py")
               for name in re.findall(r"^def (test_\w+)", path.read_text(), re.MULTILINE)}
    assert named and not named - defined
