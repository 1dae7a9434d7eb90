"""The `report.html` of each kind of result."""

from hydroloop.report.compare_page import compare_report
from hydroloop.report.plan_page import plan_report
from hydroloop.report.run_page import run_report

__all__ = ["compare_report", "plan_report", "run_report"]
