"""Each paper's main table. Every figure is copied from the paper's text; none is read off a plot or derived."""

from __future__ import annotations

import dataclasses
from typing import Any

from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.reproduce.data_sets import III_IVA, IV_1_CALIBRATION, IV_1_EVALUATION, IV_2A
from mubridge_train.reproduce.tables import Experiment, Figures, Measure, Method, Paper

_THESIS = "Padfield (2022), Effective EEG analysis for advanced AI-driven motor imagery BCI systems"


def _settings(model: str, select: str | None = None, keep: int | None = None, **options: Any) -> TrainSettings:
    return TrainSettings(model=model, select=select, keep=keep, model_options=options, preset="paper")


# Paper A


def _sparse(select: str | None = None) -> TrainSettings:
    return _settings("sparse", select, 30 if select else None)


def _power(head: str, select: str | None = None) -> TrainSettings:
    return _settings("bandpower", select, 30 if select else None, head=head)


_A_METHODS = (
    Method("SLEEG", _sparse(), (Figures("Table 2", (99.89, 99.70, 99.86, 99.92), 99.84),)),
    Method("SVM", _power("svm-rbf-100"), (Figures("Table 2", (94.49, 93.80, 96.80, 93.66), 94.69),)),
    Method("kNN", _power("knn-3"), (Figures("Table 2", (98.05, 94.89, 99.54, 97.55), 97.51),)),
    Method("RF", _power("forest-500"), (Figures("Table 2", (89.94, 85.39, 95.57, 90.74), 90.40),)),
    Method("GABSLEEG", _sparse("ga"), (Figures("Table 3", (99.52, 99.62, 99.77, 99.69), 99.65),)),
    Method("GA-SVM", _power("svm-rbf-100", "ga"), (Figures("Table 3", (96.89, 94.73, 98.54, 94.13), 96.07),)),
    Method("GA-kNN", _power("knn-3", "ga"), (Figures("Table 3", (97.63, 94.76, 99.03, 96.63), 97.01),)),
    Method("GA-RF", _power("forest-500", "ga"), (Figures("Table 3", (89.60, 85.78, 96.25, 89.09), 89.49),)),
    Method("Fisher-SL", _sparse("fisher"), (Figures("Table 7", (), 99.54),)),
)
_A = Paper(
    "A",
    "Padfield, Ren, Murray and Zhao (2021), Sparse learning of band power features with genetic channel selection "
    "for effective classification of EEG signals",
    (Experiment(IV_1_EVALUATION, "shuffled-windows", _A_METHODS, with_idle=True),),
    lacking="none of Tables 2 and 3. Of Table 7, the system of Sreeja et al.; its EEGNet is not run here",
    notes=(
        "That the windows overlap is OUR INFERENCE, not the paper's statement. It says that the data were divided at "
        "random, and gives no step between its 50 ms windows. We slide them by one sample, because shuffled windows "
        "that do not overlap come nowhere near its figures on the recordings that we have.",
        "Rest is the third class, and the commonest: always answering rest gets about half of the windows right.",
        "The competition's true labels leave out the first second of each cue and each rest, and so do we.",
        "The published mean of GA-RF, 89.49, is not that of its row in Table 3, which is 90.18.",
    ),
)

# Paper B

_B_CANDIDATES = ("C2", "C6", "CP1", "P1", "Pz", "P2", "POz")  # its channels 11, 13, 15 and 19-22
_B_FIGURES = (
    Figures("Table 2", (0.61, 0.49, 0.61, 0.58, 0.81, 0.53, 0.78, 0.77, 0.67), 0.65, Measure.KAPPA),
    Figures("Table 1", (61.458, 57.916, 56.944, 55.55, 84.680, 54.166, 78.819, 75.694, 62.152), None),
)
_B_METHODS = (
    Method("NLMCS", dataclasses.replace(_settings("haar", "nlm"), channels=_B_CANDIDATES), _B_FIGURES),
    Method("NLMCS-10-of-22", _settings("haar", "nlm", 10)),
)
_B = Paper(
    "B",
    "Chug and Agarwal, Channel selection for motor imagery task classification using non-linear separability "
    "measurement",
    (Experiment(IV_2A, "sessions", _B_METHODS, (Measure.KAPPA, Measure.ACCURACY)),),
    lacking="TSSM+LDA, DPLM, DSFTP, SS-MEMDBF, TFCSP and FE-PSD, which Table 2 quotes from other papers",
    notes=(
        "The paper chooses among ten channels, of which 23-25 are the eye electrodes, and finds that 23 and 24 "
        "contribute most. mubridge never selects those, so NLMCS chooses among the other seven, and should be "
        "expected to score lower. NLMCS-10-of-22, which is not in the paper, chooses among all the EEG channels.",
        "Kappa cannot exceed accuracy, but for A03, A04, A08 and A09 Table 2's exceeds Table 1's accuracy.",
        "The paper does not say which part of a trial it uses. We use 0.5 to 4 s after the cue.",
    ),
)

# Paper C


def _c_experiment(on_iii_iva: bool) -> Experiment:
    best = "pso" if on_iii_iva else "abc"
    figures = Figures("Section 4", (), 10.19 if on_iii_iva else 19.92, Measure.ERROR)
    methods = [Method("CSP", _settings("csp")), Method("FBCSP", _settings("fbcsp"))]
    for optimiser in ("ga", "pso", "abc"):
        published = (figures,) if optimiser == best else ()
        methods.append(Method(f"TFPO-{optimiser.upper()}", _settings("tfpo", optimiser=optimiser), published))
    data_set = III_IVA if on_iii_iva else IV_1_CALIBRATION
    return Experiment(data_set, "10x10-fold", tuple(methods), (Measure.ERROR,), trained_s=2.5, scored_s=2.5)


_C = Paper(
    "C",
    "Kumar and Sharma (2018), A new parameter tuning approach for enhanced motor imagery EEG signal classification",
    (_c_experiment(on_iii_iva=True), _c_experiment(on_iii_iva=False)),
    lacking="CSSP, DFBCSP, SFBCSP, SBLFB, BPSO-CSP, and TFPO-CSP (GA)* on 25 channels that the paper does not list",
    notes=(
        "The paper has its errors in Figs. 3 and 4, not in a table. Only the lowest mean on each data set is in its "
        "text. Section 3.2 says which optimiser had it, and that GA was within 0.5 points.",
        "The paper stops each search at an error target that it sets for that person from other methods' results. "
        "Ours runs all 35 iterations.",
    ),
)

# The thesis, chapter 4

_D4_HEADS = ("svm-linear", "svm-poly", "svm-rbf", "lda", "bayes", "forest", "mlp")  # the columns of Table 4.5
_TABLE_4_5 = {
    "C": (74.64, 74.36, 74.07, 74.64, 73.43, 73.43, 67.50),
    "C+CP": (80.57, 80.93, 80.36, 80.93, 78.64, 79.50, 78.64),
    "C+CF": (78.07, 77.86, 78.43, 76.93, 75.50, 76.07, 70.50),
    "C+CP+CF": (81.07, 80.64, 81.43, 81.93, 80.00, 76.07, 76.93),
    "all": (72.92, 75.86, 76.00, 75.36, 75.00, 75.86, 70.14),
}
_WHOLE_TRIAL_S = 3.0  # all that follows the first 0.5 s


def _d4_settings(group: str, head: str, window_s: float) -> TrainSettings:
    head = head if head == "bayes" else f"{head}-thesis"
    settings = _settings(
        "csp", design="elliptic", band=(8.0, 32.0), n_filters=8, reference="none", head=head, window_s=window_s
    )
    if group == "all":
        return settings
    return dataclasses.replace(settings, select="static", select_options={"group": group})


_D4_FUSION = Method(
    "C+CP:lda:fusion",
    dataclasses.replace(_d4_settings("C+CP", "lda", 1.75), fusion="fixed", fusion_step_s=0.25),
    (Figures("Table 4.8", (80.40, 95.36, 72.50, 79.29, 95.00), 84.51),),
)
_D4_WHOLE_TRIALS = tuple(
    Method(f"{group}:{head}", _d4_settings(group, head, _WHOLE_TRIAL_S), (Figures("Table 4.5", (), mean),))
    for group, means in _TABLE_4_5.items()
    for head, mean in zip(_D4_HEADS, means, strict=True)
)
_D4 = Paper(
    "D4",
    f"{_THESIS}, chapter 4",
    (Experiment(III_IVA, "competition", (_D4_FUSION, *_D4_WHOLE_TRIALS)),),
    lacking="none of Table 4.5. Of Table 4.8, the systems that it quotes from Olias, Baig, He, She and Kumar et al.",
    notes=(
        "The thesis averages ten fits, each on nine tenths of the training trials. We fit once on all of them, and "
        "leave out the first 0.5 s of each trial. Our windows move by tenths of a second, so fusion's last 1.7 s and "
        "are 0.2 s apart.",
        "Table 4.2 tunes each classifier for each group of channels. Ours have one set of its values for all groups, "
        "mostly those for C+CP, and our naive Bayes is Gaussian.",
        "Section 4.3.1 scores the test trials, but section 4.4.3.4 likens its protocol to 10-fold cross-validation. "
        "Nearly all its figures are what whole counts out of each person's 280 trials would give, so we suspect the "
        "second. --protocol 10-fold gives that reading, in which everyone has 252 training trials.",
    ),
)

# The thesis, chapter 6

_D6_FIGURES = {
    "shallow": {
        "all": Figures("Table 6.8", (79.50, 48.79, 80.21, 63.37, 43.21, 44.86, 81.29, 79.84, 75.86), 66.33),
        "ics": Figures("Table 6.8", (77.71, 45.14, 80.14, 56.77, 42.57, 42.29, 77.22, 77.74, 71.67), 63.47),
        "ics:rtl": Figures("Table 6.8", (81.18, 46.94, 80.07, 63.44, 52.78, 46.94, 76.88, 78.98, 72.08), 66.59),
        "ics:mtl": Figures("Table 6.8", (83.89, 56.32, 84.72, 65.10, 57.01, 54.38, 82.50, 78.44, 67.92), 70.03),
        "ccs": Figures("Tables A 12, 6.5", (73.06, 38.40, 76.11, 57.81, 36.25, 41.39, 78.47, 78.41, 71.94), 61.32),
        "cnmf": Figures("Tables A 14, 6.5", (73.33, 45.28, 76.46, 53.75, 26.60, 42.22, 74.44, 76.66, 68.06), 59.64),
        "ga": Figures("Table 6.7", (75.76, 44.44, 80.00, 53.75, 35.83, 39.65, 77.50, 77.98, 69.24), 61.57),
    },
    "eegnet": {
        "all": Figures("Table 6.9", (73.64, 44.07, 81.86, 52.61, 36.29, 44.00, 77.21, 78.04, 79.43), 63.02),
        "ics": Figures("Table 6.9", (76.39, 40.90, 78.96, 48.96, 28.47, 40.28, 70.97, 75.96, 76.39), 59.70),
        "ics:rtl": Figures("Table 6.9", (77.71, 45.28, 81.74, 52.40, 46.88, 49.31, 72.29, 78.65, 77.08), 64.59),
        "ics:mtl": Figures("Table 6.9", (76.88, 51.81, 84.03, 50.42, 43.54, 52.57, 75.90, 78.24, 67.64), 64.56),
        "ccs": Figures("Tables A 12, 6.5", (67.99, 32.85, 73.96, 50.73, 29.24, 40.28, 70.42, 76.05, 73.26), 57.20),
        "cnmf": Figures("Tables A 14, 6.5", (70.90, 44.24, 78.75, 45.42, 26.94, 42.99, 63.13, 74.26, 73.19), 57.76),
        "ga": Figures("Table 6.7", (70.28, 43.06, 84.44, 51.25, 26.18, 39.86, 65.69, 75.81, 77.64), 59.36),
    },
}


def _d6_method(network: str, variant: str, figures: Figures) -> Method:
    name = f"{network}:{variant}"
    if variant == "all":
        return Method(name, _settings(network), (figures,))
    select, _, transfer = variant.partition(":")
    settings = _settings(network, select, 11, transfer=transfer or "none")
    return Method(name, settings, (figures,), selects_on_pool=True, borrows=bool(transfer))


_D6_METHODS = tuple(
    _d6_method(network, variant, figures) for network, own in _D6_FIGURES.items() for variant, figures in own.items()
)
_D6 = Paper(
    "D6",
    f"{_THESIS}, chapter 6",
    (Experiment(IV_2A, "sessions", _D6_METHODS, trained_s=3.5, scored_s=2.5),),
    lacking="none. The subsets of 3 and 6 channels in Table 6.5, and the high-gamma data set, are not run here",
    notes=(
        "Every selector chooses 11 channels on session T of the other people alone. RTL and MTL borrow the same data.",
        "The thesis averages five trainings, each of which validates on another fifth of session T. We train once; "
        "--seed gives another training.",
    ),
)

# Paper E

_E_METHODS = (
    Method("RCSP", _settings("rcsp"), borrows=True),
    Method("SPEA2-RCSP", _settings("rcsp", "spea2"), borrows=True),
)
_E = Paper(
    "E",
    "Esfahani, Sadati and Calhoun, Optimizing brain-computer interface performance: advancing EEG signals channel "
    "selection through regularized CSP and SPEA II multi-objective optimization",
    (Experiment(IV_1_CALIBRATION, "search-then-10-fold", _E_METHODS),),
    lacking="whichever other methods its results compare; its text does not name them",
    notes=(
        "There are no published figures here: the paper has its results in images (Table 2 and Figure 5), and its "
        "text gives none.",
        "The paper says only that it used 10-fold cross-validation. That its search saw the test trials is OUR "
        "INFERENCE, not its statement: it has one Pareto front a person, and mentions no data kept from the search. "
        "--protocol 10-fold repeats the search within each fold. That it scored the calibration data is inferred too.",
        "SPEA2-RCSP takes the most accurate subset on the Pareto front. RCSP uses every channel.",
    ),
)

PAPERS = {paper.name: paper for paper in (_A, _B, _C, _D4, _D6, _E)}
"""Every paper, by its name."""
