"""What the commands say of findings and of flags that they cannot use."""

import shlex

from tests.support.commands import command


def test_an_impact_has_no_sign(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-05", 60)
    market.run()
    header, _, row = command("findings", "--store", market.store).stdout.splitlines()
    # Half of the index fell by 40%, and 50% × 40% is 2,000 bp.
    assert row[: header.index("  name")].endswith(" 2,000.00")


def test_the_command_that_accepts_a_finding_can_be_pasted(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-05", 60)
    market.rules("checks: {stop_on: [large_move]}")
    places = "--data", market.write(), "--store", market.folder / "my store", "--index", "plain"
    said = command("run", *places, ok=False).stderr
    [advice] = [line for line in said.splitlines() if line.startswith("  index-pipeline accept")]
    command(*shlex.split(advice)[1:])
    assert "80.0000" in command("run", *places).stdout  # 100 × (0.5 × 0.6 + 0.5)


def test_reconcile_does_not_pass_over_a_date(tmp_path):
    words = "--store", tmp_path, "--index", "plain", "--date", "2024-02-05"
    assert "--date goes with --weights" in command("reconcile", *words, ok=False).stderr
