"""A run's report."""

from testbed.report.files import Document


def run_page(result: Document) -> str:
    return "<!doctype html><title>cellcache</title>"
