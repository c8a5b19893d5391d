"""One HTML file that explains scores. It loads nothing, so it can be mailed or kept."""

from mmkmax.evaluation.report.page import report_path, write_report

__all__ = ["report_path", "write_report"]
