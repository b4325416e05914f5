"""The desktop side: from recordings to a scored model file.

Data passes through `recordings`, `pools`, `selectors` and `decoders` (with `nn`). `pipeline` runs those stages,
`scores` judges the file that comes out, and `report` shows the result. `benchmark` does all that for a cohort,
and `reproduce` sets the papers' methods beside their published figures.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
