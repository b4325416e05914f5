from mubridge_train.benchmark.people import Subject, people_in_folder, people_in_moabb
from mubridge_train.benchmark.pipelines import PEERS, Pipeline
from mubridge_train.benchmark.protocols import PROTOCOLS, Protocol
from mubridge_train.benchmark.results import summarise, write_results
from mubridge_train.benchmark.rows import Row, SummaryRow
from mubridge_train.benchmark.runner import run_benchmark

__all__ = [
    "PEERS",
    "PROTOCOLS",
    "Pipeline",
    "Protocol",
    "Row",
    "Subject",
    "SummaryRow",
    "people_in_folder",
    "people_in_moabb",
    "run_benchmark",
    "summarise",
    "write_results",
]
