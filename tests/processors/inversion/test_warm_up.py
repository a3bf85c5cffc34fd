"""In a process of its own, since any earlier test may have loaded the kernels."""

import subprocess
import sys

SCRIPT = """
import gc
from numba.core.dispatcher import Dispatcher
from streaming.stage import run_stages
from tests.support import simulate, small
from towline.wiring.chain import build_stage
from towline.config.loading import parse_config

def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}

table = small(8, ctn={"min_radius_m": 100.0})
config = parse_config(table, "test")
blocks, stream, _ = simulate(table)
stages = [build_stage(name, config, stream) for name in config.stage_names()]
for stage in stages[1:]:
    stage.warm_up()
before = loaded()
assert sum(bool(getattr(ping, "picks", ())) for ping in run_stages(stages, blocks)) == 8
assert len(before) > 8 and loaded() == before, loaded() - before
"""


def test_no_kernel_is_compiled_after_the_warm_up(pytestconfig):
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert done.returncode == 0, done.stderr
