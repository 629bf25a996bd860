import subprocess
import sys

HELPER = "from contrail_core.base.compiling import helper\n@helper\ndef doubled(x):\n    return {} * x\n"
LOOP = """
from contrail_core.base.compiling import compiled
from own.constants import OFFSET, unrelated
from own.helpers import doubled
@compiled
def loop(x):
    return doubled(x) + OFFSET
"""
CALL = "from own.loops import loop; print(loop(1), sum(loop.stats.cache_hits.values()))"


def test_the_cache_follows_what_a_loop_uses_from_other_files_and_nothing_else(tmp_path):
    def answer_and_cache_hits(**files):
        for name, text in files.items():
            (tmp_path / "own" / f"{name}.py").write_text(text)
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path, text=True).split()

    (tmp_path / "own").mkdir()
    constants = "OFFSET = {}\ndef unrelated(): return {}\n".format
    assert answer_and_cache_hits(loops=LOOP, helpers=HELPER.format(2), constants=constants(10, 0)) == ["12", "0"]
    assert answer_and_cache_hits(constants=constants(10, 1)) == ["12", "1"]
    assert answer_and_cache_hits(helpers=HELPER.format(3)) == ["13", "0"]
    assert answer_and_cache_hits(constants=constants(20, 1)) == ["23", "0"]
