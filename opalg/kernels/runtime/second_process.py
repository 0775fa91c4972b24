"""The script with which the second process starts. It imports nothing that its parent would not.

Its input begins with the parent's path, and the file of each module that the parent has loaded.
Those count first, since the parent may have changed its folder or its path since it loaded them.
"""

import marshal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location


class _ParentsModules:
    def __init__(self, files: dict[str, str]) -> None:
        self.files = files

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        return spec_from_file_location(name, self.files[name]) if name in self.files else None


if __name__ == "__main__":
    sys.path[:], files, worker = marshal.load(sys.stdin.buffer)
    sys.meta_path.insert(0, _ParentsModules(files))
    import_module(worker).serve()
