"""Makes approvals, and checks them.

An approval is three files under the store's `approvals/`: the statement, its signature, and the
allowed signers of that time. Each index's journal names it.
"""

import datetime as dt
import json
import re
from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from pathlib import Path

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.publish.approval.signatures import BadSignature, sign, signers_of
from index_pipeline.publish.approval.statement import (
    Statement,
    as_bytes,
    index_statement,
    judgement_in_words,
)
from index_pipeline.publish.delivery.progress import Plan, deliveries_of
from index_pipeline.publish.judgements import Judgement, Judgements
from index_pipeline.publish.register import Action, Register, day_of, registers_of, stamp
from index_pipeline.store.store import Store

_SUFFIXES = (".json", ".json.sig", ".signers")


class Approvals:
    """Checks a store's approvals: against `allowed` signers, or else those kept with each."""

    def __init__(self, store: Store, allowed: bytes | None = None) -> None:
        self._store, self._allowed = store, allowed
        self._checked: Callable[[str], Statement | str] = cache(self._check)
        self.count = 0  # of the signatures that have been found sound

    def approved(self, register: Register) -> Callable[[str], bool]:
        """Give a test of whether an item, as it now is, has a sound approval."""
        names: dict[str, list[str]] = {}
        for entry in register.entries(Action.APPROVE):
            for item in entry["items"]:
                names.setdefault(item, []).append(entry["approval"])
        return lambda item: any(not self._fault(n, register, [item]) for n in names.get(item, ()))

    def last_commit(self, register: Register) -> int:
        """Find the commit up to which an index's judgements have been signed off; 0 for none."""
        for entry in reversed(register.entries(Action.APPROVE)):
            # An approval of some days only leaves the judgements to go with the others too.
            statement = self._checked(entry["approval"])
            if not isinstance(statement, str) and statement["indices"][register.index_id]["is_all"]:
                return statement["commit"]
        return 0

    def faults(self) -> list[str]:
        """Name each approval that is not sound."""
        return list(dict.fromkeys(fault for _, fault in self.unsound_files()))

    def unsound_files(self) -> Iterator[tuple[Path, str]]:
        """Give each unsound approval's missing files, or else its statement, with the fault."""
        for register in registers_of(self._store):
            for entry in register.entries(Action.APPROVE):
                if fault := self._fault(entry["approval"], register, entry["items"]):
                    paths = _paths(self._store, entry["approval"])
                    missing = [(path, f"{path} is missing.") for path in paths if not path.exists()]
                    yield from missing or [(paths[0], fault)]

    def _fault(self, name: str, register: Register, items: Collection[str]) -> str | None:
        statement = self._checked(name)
        if isinstance(statement, str):
            return statement
        own = statement["indices"].get(register.index_id)
        for item in items:
            try:
                if not own or own["items"].get(item) != register.digest(item):
                    return f"{register.folder / item} is not what the approval {name} signed."
            except StoreError as error:
                return str(error)
        return None

    def _check(self, name: str) -> Statement | str:
        """Read an approval's statement, or say what is wrong with it."""
        paths = _paths(self._store, name)
        try:
            text, signature, kept = (path.read_bytes() for path in paths)
            statement: Statement = json.loads(text)
            _sound_signers(
                statement, text, signature, kept if self._allowed is None else self._allowed
            )
        except FileNotFoundError as error:
            return f"{error.filename} is missing."
        except (ValueError, KeyError, TypeError):
            return f"{paths[0]} is damaged."
        except BadSignature as error:
            return f"{paths[0]} is no sound approval: {error}."
        self.count += 1
        return statement


def _paths(store: Store, name: str) -> list[Path]:
    return [store.root / "approvals" / f"{name}{suffix}" for suffix in _SUFFIXES]


def _sound_signers(
    statement: Statement, text: bytes, signature: bytes, allowed: bytes
) -> list[str]:
    """Name who signed. Raises BadSignature unless they may, and made none of its judgements."""
    signers = signers_of(text, signature, allowed, dt.datetime.fromisoformat(statement["time"]))
    if pattern := next((name for name in signers if set(name) & set("*?")), None):
        raise BadSignature(f"the allowed signer {pattern} is a pattern, and names no one person")
    for index_id, own in statement["indices"].items():
        for judgement in (Judgement(**each) for each in own["judgements"]):
            makers = _people(judgement.user) | _people(judgement.approver or "")
            if not makers.isdisjoint(_people(",".join(signers))):
                raise BadSignature(
                    f"{signers[0]} had a hand in a judgement of {index_id}, so someone else must "
                    f"approve it: {judgement_in_words(judgement)}"
                )
    return signers


def _people(names: str) -> set[str]:
    """Ana Ruiz, ana.ruiz and Ana.Ruiz@example.com are one person. A cell may list several."""
    each = (name.partition("@")[0] for name in re.split(r"[,;/&]| and ", names))
    return {re.sub(r"[\W_]", "", name).casefold() for name in each} - {""}


def statement_to_sign(
    store: Store, plan: Plan, allowed: bytes, index_ids: Collection[str], day: dt.date | None = None
) -> Statement:
    """Describe the current items that have no approval: all, or the notices and one day's."""
    history, approvals = list(store.history())[::-1], Approvals(store, allowed)
    judgements_after = cache(partial(Judgements, history[-1]))
    statement: Statement = {
        "time": dt.datetime.now(dt.UTC).isoformat(),
        "commit": history[-1].number,
        "indices": {},
    }
    for register in (Register(store, index_id) for index_id in index_ids):
        # A signature takes two processes to check, so it is checked only for what is still to go.
        settled = {item for each in register.entries(Action.APPROVE) for item in each["items"]}
        settled -= {each.item for each in deliveries_of(register, plan) if each.to_send}
        is_approved = approvals.approved(register)
        waiting = [
            each for each in register.current() if not (each in settled or is_approved(each))
        ]
        items = [item for item in waiting if not day or day_of(item) in (None, day)]
        if items:
            since = approvals.last_commit(register)
            judgements = judgements_after(since).of_index(register.index_id)
            statement["indices"][register.index_id] = index_statement(
                register, items, history, since, judgements, is_all=items == waiting
            )
    return statement


def approve(store: Store, statement: Statement, key: Path, allowed: bytes) -> str:
    """Sign a statement and put it on record. Returns the approver's name."""
    text = as_bytes(statement)
    signature = sign(text, key)
    try:
        [approver, *_] = _sound_signers(statement, text, signature, allowed)
    except BadSignature as error:
        raise PipelineError(f"Nothing is approved: {error}.") from None
    name = stamp(dt.datetime.fromisoformat(statement["time"]))
    for path, content in zip(_paths(store, name), (text, signature, allowed), strict=True):
        path.parent.mkdir(exist_ok=True)
        atomic_files.replace(path, content, path.parent)
    for index_id, own in statement["indices"].items():
        register = Register(store, index_id)
        with register.locked():
            register.record(
                Action.APPROVE, approval=name, approver=approver, items=list(own["items"])
            )
    return approver
