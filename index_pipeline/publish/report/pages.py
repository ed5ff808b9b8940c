"""Renders the pages and puts them, with their assets, into the report's folder."""

import datetime as dt
import tempfile
from concurrent.futures import ThreadPoolExecutor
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
from index_pipeline.publish.report import charts, formats
from index_pipeline.publish.report.audit import findings_of
from index_pipeline.publish.report.derived import DerivedSheet
from index_pipeline.publish.report.factsheet import Factsheet, LevelSheet
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


def write_report(
    store: Store, out: Path, fictional: bool = False, moment: dt.datetime | None = None
) -> Path:
    """Report the store's latest commit, and return the overview page.

    Days are overdue as of `moment`, by default now. A fictional market gets no new days, so none
    of its indices is overdue. The demo's store is known to be of one.
    """
    fictional = fictional or (store.root / "demo-data").is_dir()
    moment = moment or dt.datetime.now(dt.UTC)
    overdue_as_of = None if fictional else moment
    commit, files = store.latest(), _assets()
    shared = {
        "commit": commit,
        "fictional": fictional,
        "version": __version__,
        "written": moment,
        "refusal": refused_load(store),
    }

    def render(path: str, template: str, **content: object) -> None:
        page = _templates().get_template(template)
        files[path] = page.render(shared, root="../" * path.count("/"), **content).encode()

    findings = {index_id: findings_of(commit, index_id) for index_id in index_ids(commit)}
    unpublished = {key: found for key, found in findings.items() if key not in commit.indices}

    history = list(store.history())[::-1][: commit.number]

    def sheet_of(index_id: str) -> LevelSheet:
        stored_index = StoredIndex(commit, index_id)
        gather = DerivedSheet if stored_index.is_derived else Factsheet
        return gather(stored_index, findings[index_id], overdue_as_of)

    sheets = []
    # Half of the time goes into decoding Parquet, which another thread can do while this renders.
    with ThreadPoolExecutor(2) as pool:
        for sheet in pool.map(sheet_of, commit.indices):
            sheets.append(sheet)
            # A folder of their own, since an index may be called `index`.
            path = f"indices/{sheet.id}.html"
            template = "derived.html" if isinstance(sheet, DerivedSheet) else "factsheet.html"
            proof = prove_stored(sheet.id, history)
            render(path, template, sheet=sheet, chart=charts.of_variants(sheet), proof=proof)
    for index_id, found in unpublished.items():
        render(f"indices/{index_id}.html", "unpublished.html", index_id=index_id, findings=found)
    sheets.sort(key=lambda sheet: sheet.name.casefold())
    render(  # last, so that it never links to a page that is not yet there
        "index.html",
        "overview.html",
        sheets=sheets,
        unpublished=unpublished,
        findings=findings_of(commit, None),
        chart=charts.of_indices(sheets),
    )
    _write(files, out)
    return out / "index.html"


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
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
