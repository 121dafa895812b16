import subprocess
import sys

PROGRAM = """
import sys
import hetdecomp.datasets.simulation.runner
assert "hetdecomp.replication" not in sys.modules
from hetdecomp.datasets.simulation.runner import simulate
from hetdecomp.datasets import *
import hetdecomp.datasets.mto.recipe
from hetdecomp import replication
assert simulate is replication.simulate
assert hetdecomp.datasets.mto.recipe.mto_analysis is mto_analysis is replication.mto_analysis
"""


def test_the_data_load_alone_and_the_released_paths_work_as_a_programs_first_import():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
