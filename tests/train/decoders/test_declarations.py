"""What decoders and selectors declare, and classes of a user's own."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from mubridge_train import InputError, TrainSettings, registry, simulate_run, train
from mubridge_train.decoders import (
    BandPowerDecoder,
    CspDecoder,
    DecoderContext,
    GuidedDecoder,
    make_decoder,
    register_decoder,
)
from mubridge_train.selectors import (
    BandSelector,
    GeneticSelector,
    Selection,
    SelectorContext,
    make_selector,
    register_selector,
)

POOL = object()
DECODER_CONTEXT = DecoderContext(rate_hz=125.0, seed=7, pool=POOL, progress=True, channels=["C3", "C4"])
SELECTOR_CONTEXT = SelectorContext(**DECODER_CONTEXT, keep=2, decoder=CspDecoder())


class OwnDecoder(BandPowerDecoder):
    """Declares nothing, and has other parameters than its base, which does."""

    def __init__(self, seed=0, channels=None, pool=None, rate_hz=250.0, extras=()):
        super().__init__(rate_hz=rate_hz, seed=seed)
        self.channels = channels
        self.pool = pool
        self.extras = extras


class LastChannels(BandSelector):
    def search(self, epochs, labels, groups, names):
        return Selection.by_weight(np.arange(epochs.shape[1]))


@pytest.fixture(autouse=True)
def restored_tables():
    before = [(table, dict(table)) for table in (registry.DECODERS, registry.SELECTORS)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)


def built_in_decoder(name):
    if name in registry.NETWORKS and not importlib.util.find_spec("torch"):
        pytest.skip("needs the cnn extra")
    return make_decoder(name)


def check_takes_what_it_declares(estimator, context):
    before = estimator.get_params(deep=False)
    assert set(estimator.context_fields) == set(context) & set(before)
    assert estimator.uses_pool == ("pool" in before)
    assert estimator.set_context(context) is estimator
    assert estimator.get_params(deep=False) == before | {field: context[field] for field in estimator.context_fields}


def noise():
    return np.random.default_rng(0).normal(size=(8, 4, 750)), np.arange(8) % 2


def test_the_contexts_here_have_every_field():
    assert set(DECODER_CONTEXT) == set(DecoderContext.__annotations__)
    assert set(SELECTOR_CONTEXT) == set(SelectorContext.__annotations__)


@pytest.mark.parametrize("name", list(registry.DECODERS))
def test_a_decoder_declares_its_constructors_parameters(name):
    check_takes_what_it_declares(built_in_decoder(name), DECODER_CONTEXT)


@pytest.mark.parametrize("name", list(registry.SELECTORS))
def test_a_selector_declares_its_constructors_parameters(name):
    check_takes_what_it_declares(make_selector(name), SELECTOR_CONTEXT)


@pytest.mark.parametrize("name", list(registry.DECODERS))
def test_the_facts_of_an_unfitted_decoder(name):
    decoder = built_in_decoder(name)
    assert decoder.trains_without_cues == (name == "guided")
    assert decoder.network_name == (name if name in registry.NETWORKS else None)
    assert decoder.spatial_filters() is None
    assert decoder.int8_report() is None


def test_fitted_spatial_filters_are_given():
    decoder = CspDecoder().fit(*noise())
    assert decoder.spatial_filters() is decoder.filters_


def test_a_field_that_is_left_out_stays_and_an_unknown_one_is_refused():
    decoder = GuidedDecoder(rate_hz=125.0).set_context(DecoderContext(channels=["C3"]))
    assert decoder.rate_hz == 125.0
    with pytest.raises(TypeError, match="no field 'chanels'"):
        decoder.set_context({"chanels": ["C4"]})


def test_a_subclass_without_a_declaration_takes_what_its_constructor_names():
    class Narrower(GuidedDecoder):
        def __init__(self, rate_hz=250.0):
            super().__init__(rate_hz=rate_hz)

    wider = OwnDecoder().set_context(DECODER_CONTEXT)
    assert wider.uses_pool
    assert (wider.pool, wider.seed, wider.channels) == (POOL, 7, ["C3", "C4"])
    narrower = Narrower().set_context(DECODER_CONTEXT)
    assert not narrower.uses_pool
    assert (narrower.pool, narrower.rate_hz) == (None, 125.0)


def test_a_search_takes_any_estimator_that_scores_subsets():
    class Judge(BaseEstimator):
        search_population = None

        def __init__(self, channels=None):
            self.channels = channels

        def subset_scorer(self, epochs, labels, groups):
            return lambda subset: float(self.channels[subset[0]] == "Cz")

    selector = GeneticSelector(1, Judge(), channels=["C3", "C4", "Cz", "Pz"]).fit(*noise())
    assert selector.selected_.tolist() == [2]


def test_registered_classes_train_by_name():
    register_decoder("own", OwnDecoder)
    register_selector("last", LastChannels)
    runs = [simulate_run(seed, trials=5) for seed in (0, 1)]
    settings = TrainSettings(model="own", model_options={"extras": (1,)}, select="last", keep=3, seed=5)
    trained = train(runs, settings)
    assert set(trained.metadata.channels) == set(runs[0].channels[-3:])
    assert trained.metadata.provenance["decoder"] == "own"
    assert trained.metadata.provenance["selector"] == "last"
    assert trained.fit.decoder.seed == 5
    assert trained.fit.decoder.channels == trained.fit.channels


class NeedsAnArgument(CspDecoder):
    def __init__(self, size):
        self.size = size


@pytest.mark.parametrize(
    ("register", "name", "cls", "message"),
    [
        (register_decoder, "csp", OwnDecoder, "already a decoder named 'csp'"),
        (register_selector, "ga", LastChannels, "already a selector named 'ga'"),
        (register_selector, "given", LastChannels, "'given' is taken"),
        (register_decoder, "own", LastChannels, "subclass of Decoder"),
        (register_decoder, "own", OwnDecoder(), "subclass of Decoder"),
        (register_selector, "own", OwnDecoder, "subclass of Selector"),
        (register_decoder, "own", NeedsAnArgument, "needs a default.*size"),
        (register_decoder, "", OwnDecoder, "name must be"),
    ],
)
def test_a_bad_registration_is_refused(register, name, cls, message):
    before = registry.DECODERS | registry.SELECTORS
    with pytest.raises(InputError, match=message):
        register(name, cls)
    assert before == registry.DECODERS | registry.SELECTORS


def test_only_the_same_class_may_take_its_name_again():
    for _ in range(2):

        class Redefined(CspDecoder):
            pass

        register_decoder("own", Redefined)
    assert type(make_decoder("own")) is Redefined
    with pytest.raises(InputError, match="already a decoder"):
        register_decoder("own", OwnDecoder)


WITHOUT_TORCH = """
import importlib, pydoc, sys
sys.path.insert(0, sys.argv[1])
import mubridge_train.decoders
from mubridge_train.decoders import *
from mubridge_train.selectors import *

assert "EEGNet-8,2" in pydoc.render_doc(mubridge_train.decoders)
for attempt in (EegNetDecoder, lambda: make_decoder("shallow"), lambda: importlib.import_module("mubridge_train.nn")):
    try:
        attempt()
    except ModuleNotFoundError as error:
        assert error.name == "torch"
    else:
        sys.exit("A network was made without PyTorch.")
"""


def test_without_torch_help_works_and_a_network_fails_as_it_is_made(tmp_path):
    (tmp_path / "torch.py").write_text("raise ModuleNotFoundError('gone', name='torch')")
    subprocess.run([sys.executable, "-c", WITHOUT_TORCH, tmp_path], check=True)
