"""The report of a study: several models, fitted on several datasets with several seeds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kstpp.data.benchmarks import REBUILT
from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.evaluation.comparison import EventScores
from kstpp.files import atomic_path, write_text
from kstpp.report.figures.truth import truth_pictures
from kstpp.report.page.document import Block, Page, Picture, Section, Table, Text
from kstpp.report.page.wording import counted, slug
from kstpp.report.page.writers import FIGURES, TABLES, to_frame, to_html, to_latex, to_markdown
from kstpp.report.study import published
from kstpp.report.study.ablations import ablation_tables
from kstpp.report.study.claims import claim_table
from kstpp.report.study.cost_tables import Sweeps, cost_tables
from kstpp.report.study.evidence import Evidence, evaluate_run, read_evidence
from kstpp.report.study.runs import Run
from kstpp.report.study.tables import CONSTANT, Row, dataset_tables, training_table
from kstpp.report.study.validation import validation_tables
from kstpp.report.study.verdicts import verdict_table

__all__ = ["Run", "evaluate_run", "write_study"]

_GUIDE = (
    "Each model gives an intensity: the number of events to expect per unit of time and area, given those so far. "
    "KSTPP builds it from a background map and an influence kernel, which says how one event raises or lowers the "
    "intensity around it. Scores are on test data that no fit has seen, but for those of validation. Ours are the "
    "mean ± the deviation over seeds, with the best of a column in bold; published figures stand in columns of their "
    "own. A dash is a score that a model cannot give, or that was not published."
)
_SYNTHETIC = (
    "The paper states no region for its synthetic data. Ours is the square from -1 to 1, with the intensity clipped "
    "at zero, so our figures are not comparable with the paper's. Judge each error against the constant rate's."
)


def write_study(
    name: str,
    runs: Sequence[Run],
    folder: str | Path,
    description: str = "",
    failures: Sequence[str] = (),
    sweeps: Sweeps | None = None,
    more: Sequence[Section] = (),
) -> Path:
    """Write `index.html`, its twin `index.md`, and the folders of the twin's figures and tables.

    `failures` describe the runs that are missing, and `sweeps` holds measured costs. `more` follows the datasets.
    Returns the path of the HTML page.
    """
    if not runs and not failures:
        raise KstppError(f"The study {name!r} has no runs. Give it at least one dataset, model and seed.")
    opening: list[Block] = [Text(f"Missing from this report: {failure}", warning=True) for failure in failures]
    opening += [Text(text) for text in (description, _GUIDE) if text]
    sections, judged, prefixes = [], [], set[str]()
    for dataset in dict.fromkeys(run.dataset for run in runs):
        own = [run for run in runs if run.dataset == dataset]
        groups = [[run for run in own if run.label == label] for label in dict.fromkeys(run.label for run in own)]
        groups = [sorted(group, key=lambda run: run.seed) for group in groups]
        evidence = {group[0].label: [read_evidence(run.folder) for run in group] for group in groups}
        rows = [Row.of(group, [each.errors for each in evidence[group[0].label]]) for group in groups]
        source = own[0].source or dataset
        prefix = _unique(slug(dataset), prefixes)
        blocks = [
            replace(block, name=f"{prefix}-{block.name}") if isinstance(block, Table | Picture) else block
            for block in _dataset_blocks(rows, source, evidence)
        ]
        sections.append(Section(dataset + " (rebuilt)" * own[0].rebuilt, blocks))
        judged.append((dataset + " (rebuilt)" * own[0].rebuilt, source, rows))
    opening += filter(None, [claim_table(judged, sweeps or {}), verdict_table(judged)])
    sizes = (len(sections), "dataset"), (len({run.label for run in runs}), "model"), (len(runs), "fit")
    sections += more
    if costs := cost_tables(sweeps or {}):
        sections.append(Section("Time and memory", [*costs]))
    page = Page(
        "kstpp study", name, ", ".join(counted(*size) for size in sizes), [Section("Overview", opening), *sections]
    )
    return write_page(page, Path(folder))


def _dataset_blocks(rows: list[Row], source: str, evidence: dict[str, list[Evidence]]) -> list[Block]:
    scores = {label: EventScores.mean([each.scores for each in seeds]) for label, seeds in evidence.items()}
    first = {label: seeds[0] for label, seeds in evidence.items()}
    any_run = first[rows[0].label]
    sizes = f"{counted(any_run.constant['events'], 'event')} in {counted(any_run.constant['sequences'], 'sequence')}"
    about = published.DESCRIPTIONS.get(published.STAND_INS.get(source, source), "")
    blocks: list[Block] = [
        Text(" ".join(filter(None, [about, f"The test split has {sizes}.", _SYNTHETIC * bool(any_run.samples)])))
    ]
    caveat = REBUILT * rows[0].runs[0].rebuilt
    if source in published.STAND_INS:
        caveat = (
            f"{source} trains on the validation split of {published.STAND_INS[source]}, a small fraction of the "
            "paper's training data. Its figures are not comparable with the paper's."
        )
    if caveat:
        blocks.append(Text(caveat, warning=True))
    constant = [] if any(row.model == "poisson" for row in rows) else [Row(CONSTANT, "poisson", [any_run.constant])]
    tables = [*dataset_tables(rows + constant, source, scores), *ablation_tables(rows, source)]
    closing = [table for table in (*validation_tables(rows), training_table(rows, source)) if table]
    if caveat:
        tables, closing = (
            [replace(table, notes=[*table.notes, caveat]) for table in each] for each in (tables, closing)
        )
    return [*blocks, *tables, *_pictures(rows, first), *closing]


def _pictures(rows: list[Row], evidence: dict[str, Evidence]) -> list[Picture]:
    """Of each label's lowest seed. Labels that differ only in settings are left to the tables."""
    kinds: dict[tuple[str, str], Row] = {}
    for row in rows:
        kinds.setdefault((row.model, row.runs[0].preset), row)
    shown = {row.label: evidence[row.label] for row in kinds.values()}
    main = [row.label for row in kinds.values() if row.model == "kstpp"] or list(shown)[:1]
    fits = {label: each.samples for label, each in shown.items() if each.samples}
    pictures = truth_pictures(fits, shown[main[0]].domain) if fits else []
    wanted = [] if fits else [(label, "kernel") for label in shown]
    wanted += [(label, name) for label in main for name in ("background", "rescaling")]
    names = set[str]()
    for label, name in wanted:
        if picture := shown[label].pictures.get(name):
            pictures.append(
                replace(picture, name=_unique(f"{slug(label)}-{name}", names), title=f"{picture.title}: {label}")
            )
    return pictures


def _unique(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def write_page(page: Page, folder: Path) -> Path:
    with atomic_path(folder / FIGURES) as figures, atomic_path(folder / TABLES) as tables:
        figures.mkdir()
        tables.mkdir()
        for block in page.blocks:
            if isinstance(block, Picture):
                (figures / f"{block.name}.png").write_bytes(block.png)
            elif isinstance(block, Table):
                write_csv(to_frame(block), tables / f"{block.name}.csv")
                write_text(tables / f"{block.name}.tex", to_latex(block))
    write_text(folder / "index.md", to_markdown(page))
    write_text(folder / "index.html", to_html(page))
    return folder / "index.html"
