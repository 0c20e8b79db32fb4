"""The findings of a sweep, and of a search for hosting capacity."""

from ...errors import counted, listing
from ...results.loading import HostingResults, SweepResults
from ...results.wording import describe_violation, describe_watched
from ..ranking import sure_leads
from ..tables import combinations
from .fairness import like_with_like
from .phrases import controlled_tables, names_of, qualified


def sweep_findings(results: SweepResults) -> tuple[list[str], list[str]]:
    """Those on the limits, and those on the savings."""
    table, count = results.intervals, sum(1 for _ in combinations(results))
    ran = f"{counted(count, 'combination')} of settings ran with "
    ran += f"{counted(results.metadata['seeds'], 'seed')}."
    if not len(table):
        return [ran], []
    safe = table[table.metric == "within_limits"].groupby("policy", sort=False)["mean"].mean()
    watched = results.metadata["watched"]
    swept = any(key.casefold().startswith("grid.watch") for key in results.metadata["swept"])
    subject = describe_watched(watched) if watched and not swept else "the feeder"
    verdict = f"No policy keeps {subject} within the limits in every run."
    if len(always := safe.index[safe == 1]):
        who = "Every policy keeps"
        if len(always) < len(safe):
            who = f"Only {names_of(always)} keep{'s' * (len(always) == 1)}"
        verdict = f"{who} {subject} within the limits in every run."
    shares = listing(f"{policy} {share:.0%}" for policy, share in safe.items())
    on_limits = [
        qualified(verdict, results),
        f"{ran} The share of runs that keep the limits is: {shares}.",
    ]
    sentences = []
    controlled = table.policy.isin(controlled_tables(results).index)
    bills = table[(table.metric == "energy_cost") & controlled]
    real = (bills.significant & (bills.difference < 0)).groupby(bills.policy, sort=False).all()
    if real.any():
        sentences.append(
            f"In every combination, the saving is more than noise for {names_of(real.index[real])}."
        )
    if not real.all():
        sentences.append(f"No sure saving shows throughout for {names_of(real.index[~real])}.")
    return on_limits, sentences + ranking_findings(results)


def ranking_findings(results: SweepResults) -> list[str]:
    """Which policies save more than which, and whether they are like with like."""
    tables = controlled_tables(results)
    if len(tables) < 2 or not len(results.intervals):
        return []
    leads = sure_leads(results, list(tables.index))
    where = " and in every combination" * bool(results.metadata["swept"])
    clauses = "; ".join(f"'{name}' than {names_of(behind)}" for name, behind in leads.items())
    sentence = f"No policy surely saves more than another, seed by seed{where}."
    if leads:
        sentence = (
            f"Seed by seed{where}, these surely save more: {clauses}. Any other difference in "
            "saving may be noise."
        )
    for _, rows in combinations(results):
        means = rows.pivot(index="policy", columns="metric", values="mean")
        if unlike := like_with_like(means, tables):
            return [sentence, *unlike]
    return [sentence]


def hosting_findings(results: HostingResults) -> list[str]:
    summary, keys = results.summary, results.metadata["scenario"]["hosting"]
    if results.metadata["fails_without_units"]:
        verdict = "The feeder is past its limits with no units at all, so it can host none"
        return [qualified(f"{verdict}: {describe_violation(summary.iloc[0])}.", results)]
    most, least = summary.iloc[summary.units.argmax()], summary.iloc[summary.units.argmin()]
    first = (
        f"With {100 * keys['confidence']:g}% confidence, the feeder can take "
        f"{'' if most.limit_found else 'at least '}{most.units:,} units under '{most.policy}'"
    )
    first += (
        f", but only {least.units:,} under '{least.policy}'." if least.units < most.units else "."
    )
    first = qualified(first, results)
    if watched := results.metadata["watched"]:
        first += f" That goes by {describe_watched(watched)} alone."
    if not least.limit_found:
        return [first]
    beyond = f"At {least.units + keys['resolution']:,} units under '{least.policy}'"
    return [first, f"{beyond}, {describe_violation(least)}."]
