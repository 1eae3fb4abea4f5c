"""Tells mkdocstrings two things that it cannot see in the source."""

import inspect
import re

import griffe


class AsAtRunTime(griffe.Extension):
    def on_class_members(self, *, cls, **_):
        if "__new__" in cls.members:  # a block's arguments
            cls.set_member("__init__", cls.members["__new__"])
        if "CONFIG" in cls.members:  # a transformation's options, which Pyomo adds to its docstring
            text = inspect.getdoc(griffe.dynamic_import(cls.path))
            text = re.sub(r"^(\w+): (.*)\n\n", r"\1 : \2\n", text, flags=re.M)  # NumPy's form
            cls.docstring = griffe.Docstring(text, parent=cls)
