"""The kernels are written in LLVM's own vectors, which must suit processors that CI lacks."""

import subprocess
import sys

import pytest

# The kernels are compiled as if for a processor with nothing special, and their IR for another.
_SCRIPT = """
import sys
from llvmlite import binding
from numba.core.dispatcher import Dispatcher
import deeprest

deeprest.warm_up()
binding.initialize_all_targets()
binding.initialize_all_asmprinters()
triple, cpu = sys.argv[1:]
machine = binding.Target.from_triple(triple).create_target_machine(cpu=cpu)
modules = [x for name, x in sys.modules.items() if name.startswith("deeprest.")]
for kernel in {x for module in modules for x in vars(module).values() if isinstance(x, Dispatcher)}:
    for text in kernel.inspect_llvm().values():
        assert "llvm.x86" not in text, kernel
        module = binding.parse_assembly(text)
        module.triple, module.data_layout = triple, str(machine.target_data)
        print(kernel.__name__, "fmla" in machine.emit_assembly(module))
"""


@pytest.mark.slow
def test_the_kernels_compile_for_arm(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    # The optimiser would bring in instructions of the processor that runs the test.
    monkeypatch.setenv("NUMBA_OPT", "0")
    command = [sys.executable, "-c", _SCRIPT, "aarch64-unknown-linux-gnu", "neoverse-n1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    uses_vectors = dict(line.split() for line in done.stdout.splitlines())
    for name in (
        "_encode_stage",
        "_add_patches",
        "_sweep_chunks",
        "match_patches",
        "combine_groups",
    ):
        assert uses_vectors[name] == "True", name
