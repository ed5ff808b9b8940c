"""Renders the pages and puts them, with their assets, into the report's folder."""

import datetime as dt
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources, util
from pathlib import Path

import jinja2

from index_pipeline import __version__
from index_pipeline.common import atomic_files
from index_pipeline.common.errors import PipelineError
from index_pipeline.pipeline.open_findings import index_ids
from index_pipeline.pipeline.prove import prove_stored
from index_pipeline.pipeline.refused_load import refused_load
from index_pipeline.proof.verdict import Verdict
from index_pipeline.publish.report import charts, formats
from index_pipeline.publish.report.audit import findings_of
from index_pipeline.publish.report.derived import DerivedSheet
from index_pipeline.publish.report.factsheet import Factsheet, LevelSheet, Request
from index_pipeline.publish.report.records import ReportedIndex
from index_pipeline.store.manifests import Commit
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex, instant_of

_GENERATOR = b'<meta name="generator" content="index-pipeline '


def write_report(
    store: Store,
    out: Path,
    fictional: bool = False,
    moment: dt.datetime | None = None,
    *,
    date: dt.date | None = None,
    public: bool = False,
    as_of: str | dt.date | None = None,
    by: Sequence[str] = (),
    against: str | None = None,
    verdicts: Mapping[str, Verdict] | None = None,
) -> Path:
    """Report the store, and return the overview page.

    The report ends with the last close up to `date`, and shows the store as it stood at `as_of`.
    Members are grouped `by` these columns, and each index is measured `against` that series.
    Days are overdue as of `moment`, by default `as_of` or now. A fictional market gets no new days,
    so none of its indices is overdue. The demo's store is known to be of one.
    Each history is proved, unless `verdicts` has it from a run that has just proved it whole.
    """
    fictional = fictional or (store.root / "demo-data").is_dir()
    written = moment or dt.datetime.now(dt.UTC)
    stood_at = written if as_of is None else min(instant_of(as_of), dt.datetime.now(dt.UTC))
    commit = store.latest() if as_of is None else _commit_at(store, stood_at)
    overdue_as_of = None if fictional or date else stood_at
    request = Request(date or dt.date.max, public, overdue_as_of, by, against)
    refusal = None if public or date else refused_load(store)
    files = _assets()
    shared = {
        "commit": commit,
        "fictional": fictional,
        "public": public,
        "version": __version__,
        "written": written,
        "as_of": as_of and stood_at,
        "refusal": None if as_of and refusal and refusal.time > stood_at else refusal,
    }

    def render(path: str, template: str, **content: object) -> None:
        page = _templates().get_template(template)
        files[path] = page.render(shared, root="../" * path.count("/"), **content).encode()

    history = [] if public else list(store.history())[::-1][: commit.number]
    sheets = []
    for index_id in _begun_by(commit, date):
        sheet, proof = _sheet_of(StoredIndex(commit, index_id), request), None
        if not public:
            proof = (verdicts or {}).get(index_id) or prove_stored(index_id, history)
        render(
            f"indices/{index_id}.html",  # in a folder, since an index may be called `index`
            "derived.html" if isinstance(sheet, DerivedSheet) else "factsheet.html",
            sheet=sheet,
            chart=charts.of_variants(sheet),
            proof=proof,
            failures=[f for f in proof.failures if f.date <= request.day] if proof else [],
            disclaims=not sheet.is_users_own,
        )
        sheets.append(sheet)
    for column in by:
        if not any(column in sheet.grouped_by for sheet in sheets):
            raise PipelineError(f"No index of the report has a column '{column}'.")
    stopped = [] if public or date else [i for i in index_ids(commit) if i not in commit.indices]
    for index_id in stopped:
        found = findings_of(commit, index_id, request.day)
        path = f"indices/{index_id}.html"
        render(path, "unpublished.html", index_id=index_id, findings=found, disclaims=True)
    sheets.sort(key=lambda sheet: (sheet.name.casefold(), sheet.id))
    render(  # last, so that it never links to a page that is not yet there
        "index.html",
        "overview.html",
        sheets=sheets,
        unpublished=stopped,
        findings=None if public else findings_of(commit, None, request.day),
        chart=charts.of_indices(sheets),
        disclaims=not public or not all(sheet.is_users_own for sheet in sheets),
    )
    _write(files, out)
    return out / "index.html"


def _sheet_of(whole: StoredIndex, request: Request) -> LevelSheet:
    sheet = DerivedSheet if whole.is_derived else Factsheet
    return sheet(ReportedIndex(whole, request.day), request)


def _commit_at(store: Store, moment: dt.datetime) -> Commit:
    commit = store.as_of(moment)
    if not commit:
        began = formats.moment(store.numbered(1).time)
        raise PipelineError(f"{store.root} begins on {began}, after {formats.moment(moment)}.")
    return commit


def _begun_by(commit: Commit, day: dt.date | None) -> list[str]:
    """List the indices that have a level on or before a day. With a day, there must be one."""
    if not day:
        return commit.indices
    first_days = {each: StoredIndex(commit, each).first_day for each in commit.indices}
    begun = [each for each, first_day in first_days.items() if first_day <= day]
    if not begun:
        first = f" The first is of {min(first_days.values())}." if first_days else ""
        raise PipelineError(f"No index has a level on or before {day}.{first}")
    return begun


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # folding constants takes longer than it saves
    )
    templates.filters.update(formats.FILTERS)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def _assets() -> dict[str, bytes]:
    own = resources.files(__package__) / "assets"
    files = {f"assets/{name}": (own / name).read_bytes() for name in ("report.css", "report.js")}
    # Found, not imported: only its copy of plotly.js is needed.
    plotly = util.find_spec("plotly")
    if not (plotly and plotly.origin):
        raise PipelineError("The report's charts need the package plotly. Install it with pip.")
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files | {"assets/plotly.min.js": library.read_bytes()}


def _write(files: dict[str, bytes], out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as scratch:
        for name, content in files.items():
            path = out / name
            if not (path.is_file() and path.read_bytes() == content):
                atomic_files.replace(path, content, Path(scratch))
    # An earlier report's page may have findings, and would be passed on with a public one.
    for path in out.glob("indices/*.html"):
        if f"indices/{path.name}" not in files and _GENERATOR in path.read_bytes()[:1000]:
            path.unlink()
