"""A griffe extension that shows the fields of a named tuple as its parameters."""

from __future__ import annotations

import griffe


class NamedTupleParameters(griffe.Extension):
    """griffe does this only for dataclasses, and would report a documented field as unknown."""

    def on_class_members(self, *, cls: griffe.Class, **context: object) -> None:
        """Give a named tuple the constructor that Python makes for it."""
        if "NamedTuple" not in map(str, cls.bases):
            return
        kind = griffe.ParameterKind.positional_or_keyword
        parameters = griffe.Parameters(griffe.Parameter("self", kind=kind))
        for field in cls.attributes.values():
            if "property" not in field.labels:
                parameters.add(
                    griffe.Parameter(field.name, annotation=field.annotation, kind=kind, default=field.value)
                )
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))
