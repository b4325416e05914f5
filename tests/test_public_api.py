"""What a user can import is there, is cheap to reach, and says what its parameters are."""

import dataclasses
import functools
import importlib
import inspect
import itertools
import re
import subprocess
import sys

import pytest

from checkout import ROOT

HEAVY = {"numpy", "onnxruntime", "scipy", "sklearn", "torch"}
COMMAND_HOOKS = {"add_arguments", "run"}  # the same in every command module


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts[1:]
    return ".".join(parts).removesuffix(".__init__")


MODULES = sorted(module_name(path) for path in ROOT.glob("*/mubridge_*/**/*.py"))
PACKAGES = sorted(module_name(path) for path in ROOT.glob("*/mubridge_*/**/__init__.py"))
TOPS = [name for name in PACKAGES if "." not in name]
LAZY_PACKAGES = sorted(module_name(path) for path in ROOT.glob("*/mubridge_*/**/__init__.pyi"))


def load(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != "torch":
            raise
        pytest.skip("needs the cnn extra")


def entries(docstring, *sections):
    """The names that these numpydoc sections of a docstring describe."""
    names = set()
    section = None
    for line, following in itertools.pairwise([*docstring.splitlines(), ""]):
        if re.fullmatch(r"-{3,}", following):
            section = line
        elif section in sections and re.match(r"[\w*]", line):
            names.update(re.findall(r"\w+", line.split(":")[0]))
    return names


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def is_ours(thing):
    return thing.__module__.startswith("mubridge_")


def is_record(kind):
    is_named_tuple = hasattr(kind, "_fields")
    is_typed_dict = hasattr(kind, "__required_keys__")
    return dataclasses.is_dataclass(kind) or is_named_tuple or is_typed_dict


def function_gaps(label, function, docstring):
    if not docstring:
        return [f"{label} has no docstring"]
    described = entries(docstring, "Parameters", "Other Parameters")
    return [f"{label} does not describe {name}" for name in parameters(function) if name not in described]


def constructor_gaps(kind):
    # Not inspect.getdoc, which would settle for the docstring of Exception or BaseEstimator.
    docstrings = [inspect.cleandoc(base.__doc__) for base in kind.__mro__ if is_ours(base) and base.__doc__]
    if not docstrings or docstrings[0].startswith(f"{kind.__name__}("):  # what a record makes up
        return [f"{kind.__name__} has no docstring"]
    if is_record(kind):
        names = record_fields(kind)
        described = entries(docstrings[0], "Parameters", "Attributes")
    else:
        constructor = kind.__init__
        names = parameters(constructor) if inspect.isfunction(constructor) and is_ours(constructor) else []
        # A class without a constructor of its own may leave the parameters to its base.
        relevant = docstrings[:1] if "__init__" in vars(kind) else docstrings
        described = entries("\n\n".join(relevant), "Parameters", "Other Parameters")
    return [f"{kind.__name__} does not describe {name}" for name in names if name not in described]


def record_fields(kind):
    """The public fields that a record adds to those of its bases."""
    if dataclasses.is_dataclass(kind):
        own = inspect.get_annotations(kind)
        names = [field.name for field in dataclasses.fields(kind) if field.name in own]
    else:
        # A TypedDict copies the annotations of its bases, so only its source tells them apart.
        names = re.findall(r"^    (\w+): ", inspect.getsource(kind), re.MULTILINE)
        names = [name for name in names if name in kind.__annotations__]
    return [name for name in names if not name.startswith("_")]


def class_gaps(kind):
    gaps = constructor_gaps(kind)
    for name, member in vars(kind).items():
        if name.startswith("_"):
            continue
        label = f"{kind.__name__}.{name}"
        if isinstance(member, property | functools.cached_property):
            if not inherited_docstring(kind, name):
                gaps.append(f"{label} has no docstring")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            method = getattr(kind, name)
            if is_ours(method):  # scikit-learn adds methods of its own to an estimator
                gaps += function_gaps(label, method, inherited_docstring(kind, name))
    return gaps


def inherited_docstring(kind, name):
    for base in kind.__mro__:
        member = vars(base).get(name)
        is_code = callable(member) or hasattr(member, "__get__")
        if is_code and member.__doc__:
            return inspect.cleandoc(member.__doc__)
    return None


def module_gaps(module):
    gaps = []
    for name, thing in vars(module).items():
        is_defined_here = getattr(thing, "__module__", None) == module.__name__
        is_command_hook = ".commands." in module.__name__ and name in COMMAND_HOOKS
        if name.startswith("_") or not is_defined_here or is_command_hook:
            continue
        if inspect.isclass(thing):
            gaps += class_gaps(thing)
        elif inspect.isfunction(inspect.unwrap(thing)):
            gaps += function_gaps(name, thing, inspect.getdoc(thing))
    return gaps


@pytest.mark.parametrize("name", PACKAGES)
def test_every_exported_name_imports(name):
    package = load(name)
    for exported in getattr(package, "__all__", []):
        assert not inspect.ismodule(getattr(package, exported)), f"a submodule hides {exported}"


@pytest.mark.parametrize("name", LAZY_PACKAGES)
def test_a_stub_lists_what_it_imports(name):
    package = load(name)
    stub = {}
    with open(f"{package.__file__}i", encoding="utf-8") as file:
        exec(file.read(), stub)
    assert sorted(stub["__all__"]) == sorted(package.__all__)


def test_importing_the_tops_loads_nothing_heavy():
    assert len(TOPS) == 4
    code = f"import sys, {', '.join(TOPS + LAZY_PACKAGES)}; print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not HEAVY & set(result.stdout.split())


@pytest.mark.parametrize("name", MODULES)
def test_public_code_describes_its_parameters(name):
    gaps = module_gaps(load(name))
    if gaps:
        pytest.fail("; ".join(gaps), pytrace=False)


def test_a_parameter_that_is_only_mentioned_is_a_gap():
    def scale(signal, gain, *others):
        """Multiply by gain.

        Parameters
        ----------
        signal, *others : ndarray
            Before the gain.

        Returns
        -------
        gain : float
        """

    assert function_gaps("scale", scale, inspect.getdoc(scale)) == ["scale does not describe gain"]
