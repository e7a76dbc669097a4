"""What importing the package loads, and what it leaves alone."""

import subprocess
import sys

import pytest

import jicostats as jico

FIT = """
import sys, warnings
import jicostats as jico
at_import = set(sys.modules)
X = [[1, 0], [2, 3], [4, 1], [5, 9]]
model = jico.JICO([1, 3, 2, 5], X, None)
res = model.fit(gamma=1, joint_rank=1)
"""


def run(script):
    command = [sys.executable, "-c", FIT + script]
    return subprocess.run(command, text=True, capture_output=True, check=True)


def test_extras_load_on_first_use_and_name_themselves_when_absent():
    said = run("""
assert not {"scipy.stats", "tqdm"} & at_import
assert not {"matplotlib", "sklearn", "dask", "statsmodels"} & set(sys.modules)
sys.modules.update(matplotlib=None, sklearn=None)
for use in (res.plot_scores, lambda: __import__("jicostats.sklearn")):
    try:
        use()
    except ImportError as error:
        print(error)
""").stdout
    assert 'pip install ".[plot]"' in said
    assert 'pip install ".[sklearn]"' in said


@pytest.mark.parametrize("then", ["res.summary().tables", "import statsmodels.tools"])
@pytest.mark.parametrize(
    ("setup", "shown", "raised"),
    [
        ("", 1, 0),
        ("warnings.simplefilter('always')", 2, 0),
        ("warnings.simplefilter('ignore')", 0, 0),
        ("warnings.filterwarnings('error', 'Look', UserWarning)", 0, 2),
    ],
)
def test_the_usual_filters_work_whoever_loads_statsmodels(setup, then, shown, raised):
    said = run(f"""
from jicostats._base.warn import warn
{setup}
{then}
for _ in range(2):
    try:
        warn("Look here.", "ConvergenceWarning")
    except jico.ConvergenceWarning:
        print("raised")
""")
    assert said.stderr.count("ConvergenceWarning: Look") == shown
    assert said.stdout.count("raised") == raised


def test_every_public_name_exists_and_no_other():
    assert all(getattr(jico, name).__doc__ for name in jico.__all__)
    assert set(jico.__all__) < set(dir(jico))
    with pytest.raises(AttributeError, match="no attribute 'ModelWarning'"):
        jico.ModelWarning  # noqa: B018
