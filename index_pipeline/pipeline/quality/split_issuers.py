"""Issuer ids that differ only in capitals, and so make two companies of what may be one."""

import hashlib
from collections import defaultdict

from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.model import Rulebook

_MOST_TOLD = 5


def split_issuers(rulebook: Rulebook, market: MarketData) -> list[Finding]:
    """Warn of such ids in an index whose rules read them, whoever its members are.

    A listing that is no member can still pass on a flag, or add to its company's size.
    """
    if "issuer_id" not in rulebook.input_columns:
        return []
    groups = market.once(__name__, lambda: _spelled_alike(market))
    if not groups:
        return []
    told = [" and ".join(f"'{each}'" for each in group) for group in groups[:_MOST_TOLD]]
    if len(groups) > _MOST_TOLD:
        told.append(f"{len(groups) - _MOST_TOLD} more")
    finding = MemberCode.ISSUER_IDS_ALIKE.finding(
        f"ids that differ only in capitals count as different companies: {'; '.join(told)}",
        "Spell each company's issuer_id in one way. If they are different companies, accept this.",
        column="issuer_id",
        index_id=rulebook.id,
        fingerprint=hashlib.sha256(repr(groups).encode()).hexdigest()[:8],
    )
    return [finding]


def _spelled_alike(market: MarketData) -> list[list[str]]:
    spellings = defaultdict(list)
    for issuer in sorted(market.securities.labels("issuer_id")[0]):
        spellings[issuer.lower()].append(issuer)
    return [group for group in spellings.values() if len(group) > 1]
