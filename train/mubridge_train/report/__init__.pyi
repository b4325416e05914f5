from mubridge_train.report.summary import model_lines, score_lines
from mubridge_train.report.training_report import advice, report_path, write_report

__all__ = ["advice", "model_lines", "report_path", "score_lines", "write_report"]
