"""Writes a study's findings as results.csv and report.html."""

import csv
from pathlib import Path

from secure_tracking.drafts import Drafts
from secure_tracking.experiments.studies.findings import Findings
from secure_tracking.experiments.studies.monte_carlo import Plan
from secure_tracking.experiments.studies.statistics import mean_of, median_of
from secure_tracking.offline.reports.page import Page


def write_findings(findings: Findings, plan: Plan, out: Path) -> None:
    with Drafts() as drafts:
        _write_table(findings, drafts.file(out / "results.csv"))
        _page(findings, plan).save(drafts.file(out / "report.html"))


def _write_table(findings: Findings, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["case", "filter", "measure", "run", "value"])
        for case, scores in findings.tables.items():
            for name, measures in scores.items():
                for measure, values in measures.items():
                    writer.writerows([case, name, measure, run, f"{value:.6g}"] for run, value in enumerate(values))


def _page(findings: Findings, plan: Plan) -> Page:
    page = Page(findings.title)
    page.text(f"{findings.summary} {plan.runs} runs, seed {plan.seed}. Brackets hold 95% confidence intervals.")
    for note in findings.notes:
        page.note(note)
    page.heading("Claims")
    page.text("× is a ratio of means over the same runs. One filter beats another if that ratio's interval is below 1.")
    page.table(
        ["Claim", "From", "Verdict", "Evidence"],
        [(claim.text, claim.source, claim.verdict, claim.evidence) for claim in findings.claims],
    )
    for case, scores in findings.tables.items():
        page.heading(case)
        rows = [
            (name * (not index), measure, mean_of(values), median_of(values))
            for name, measures in scores.items()
            for index, (measure, values) in enumerate(measures.items())
        ]
        page.table(["Filter", "Measure", "Mean", "Median"], rows)
    page.heading("Figures")
    for figure, caption in findings.figures:
        page.figure(figure, caption)
    page.heading("Settings")
    page.table(["Setting", "Value", "From"], findings.values)
    return page
