"""Time to a first answer on the laser data, with every cache empty. python -m benchmarks.first_fit [models]"""

import os
import subprocess
import sys
import tempfile

SCRIPT = """
import os, sys, time, warnings
warnings.simplefilter("ignore")
start = time.perf_counter()
import bayesdeg as bd
fleet = bd.read_fleet(os.environ["BAYESDEG_REFERENCE_DATA"] + "/gaas_laser.csv")
bd.fit(fleet, sys.argv[1], 10, seed=1, progress=False)
first = time.perf_counter()
bd.fit(fleet, sys.argv[1], 10, seed=2, progress=False)
print(f"{sys.argv[1]:7} cold {first - start:5.1f} s   second fit {time.perf_counter() - first:5.1f} s")
"""

if __name__ == "__main__":
    for model in sys.argv[1:] or ("gamma", "wiener", "ig", "ou", "auto"):
        with tempfile.TemporaryDirectory() as cache:
            empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            subprocess.run([sys.executable, "-c", SCRIPT, model], env=os.environ | empty, check=True)
