"""Types and further marks, in words and tables."""

from kstpp.data.traits import Category
from kstpp.inference.estimates import Estimate
from kstpp.inference.findings import Findings
from kstpp.inference.offspring import Link, MarkEffect
from kstpp.reading.raw import printable
from kstpp.report.explanation.intervals import p_value, with_interval
from kstpp.report.page.document import Block, Cell, Column, Section, Table, Text

_NAMED = 6
_VERBS = {1: "triggers", -1: "prevents"}


def describe_links(found: Findings) -> tuple[list[tuple[str, str]], list[Section]]:
    """Findings and sections; none for a model without types or further marks."""
    findings = [("Types", _sentence(found.links))] if found.links else []
    findings += [(f"Mark {effect.trait.name}", _mark_sentence(effect, found)) for effect in found.mark_effects]
    findings = [(printable(lead), printable(sentence)) for lead, sentence in findings]
    if not found.links:
        return findings, []
    note = Text("The other figures of influence and background on this page are for all types together.")
    blocks: list[Block] = [_matrix(found.links), *_tests(found.links), note]
    return findings, [Section("Types", blocks)]


def _sentence(links: list[Link]) -> str:
    clear = sorted((link for link in links if link.found), key=lambda link: -abs(link.offspring.estimate))
    if not clear:
        return f"No link between types stands out among the {len(links)} that were tested."
    parts = [
        f"one of type {link.source} {_VERBS[link.sign]} {_shown(_size(link))} of type {link.target}"
        for link in clear[:_NAMED]
    ]
    more = f"; the page lists {len(clear) - _NAMED} more" if len(clear) > _NAMED else ""
    return f"Of {len(links)} possible links, the tests find {len(clear)}: {'; '.join(parts)}{more}."


def _size(link: Link) -> Estimate:
    own = link.offspring.times(link.sign)
    return Estimate.between(own.estimate, *sorted((own.low or 0.0, own.high or 0.0)))


def _shown(own: Estimate) -> str:
    return f"{own.estimate:z.2f} ({own.low:z.2f} to {own.high:z.2f})"


def _matrix(links: list[Link]) -> Table:
    names = list(dict.fromkeys(link.source for link in links))
    columns = [Column("Earlier event", numeric=False), *(Column(name, "Later events") for name in names)]
    rows = [
        [Cell(name), *(Cell(_shown(link.offspring), best=link.found) for link in links if link.source == name)]
        for name in names
    ]
    caption = (
        "The events of each type that one earlier event directly triggers in the region, less those that it prevents. "
        "Links that the tests find are bold. Estimates are pooled, so a link with little evidence is drawn towards "
        "zero or towards the others; intervals rest on the link's own evidence."
    )
    return Table("offspring", "Who excites or inhibits whom", columns, rows, caption)


def _tests(links: list[Link]) -> list[Table]:
    columns = [*(Column(name, numeric=False) for name in ("From", "To", "Effect")), Column("Events"), Column("Test")]
    texts = [
        (
            link.source,
            link.target,
            _VERBS[link.sign],
            _shown(_size(link)),
            p_value(link.p_value),
        )
        for link in sorted(links, key=lambda link: link.p_value)
        if link.found
    ]
    caption = f"Each p-value allows for all {len(links)} links having been tested."
    return (
        [Table("links", "The links found", columns, [list(map(Cell, row)) for row in texts], caption)] if texts else []
    )


def _mark_sentence(effect: MarkEffect, found: Findings) -> str:
    trait, factors = effect.trait, effect.factors
    if isinstance(trait, Category):
        labels = "; ".join(f"for {label}, {with_interval(factor)}" for label, factor in factors.items())
        sentence = f"Against an event whose {trait.name} is {trait.usual}, influence is multiplied by: {labels}."
    else:
        sentence = f"One unit more of {trait.name} multiplies an event's influence by {with_interval(factors[''])}."
    if not (found.excitation.found or found.inhibition.found or any(link.found for link in found.links)):
        return f"{sentence} As no influence was found, this says little."
    unclear = all((factor.low or 0) <= 1 <= (factor.high or 1) for factor in factors.values())
    return sentence + " That is no clear effect." * unclear
