"""The `deeprest` command, which `python -m deeprest` also runs. Its code is in `service.cli`."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType


def import_service(module: str) -> ModuleType:
    """Import from the `service` beside this package, though a user's own may precede it."""
    if "service" not in sys.modules:
        path = Path(__file__).parents[1] / "service" / "__init__.py"
        spec = importlib.util.spec_from_file_location("service", path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules["service"] = package = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(package)
    return importlib.import_module(f"service.{module}")


def main() -> None:
    import_service("cli").app()


if __name__ == "__main__":
    # `python -m` puts the working folder first on the path, where any file could hide a library.
    if not sys.flags.safe_path:
        del sys.path[0]
    main()
