"""What a report says, apart from how it is written out. All strings are plain text; each writer escapes them."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Text:
    text: str
    warning: bool = False
    kind = "text"


@dataclass(frozen=True)
class Findings:
    """Sentences, each under a short lead."""

    items: list[tuple[str, str]]
    kind = "findings"


@dataclass(frozen=True)
class Facts:
    """Headline figures, each with what it is."""

    items: list[tuple[str, str]]
    kind = "facts"


@dataclass(frozen=True)
class Answers:
    """Each a question, a short answer, and what that means."""

    items: list[tuple[str, str, str]]
    kind = "answers"


class Drawn(NamedTuple):
    """A wide figure, and the same for a narrow screen."""

    png: bytes
    narrow: bytes


@dataclass(frozen=True)
class Picture:
    name: str
    """Its file name, without the suffix."""
    png: bytes
    title: str
    caption: str
    half: bool = False
    """Whether it shares a row with its neighbour."""
    narrow: bytes | None = None
    kind = "picture"

    @classmethod
    def wide(cls, name: str, drawn: Drawn, title: str, caption: str) -> "Picture":
        return cls(name, drawn.png, title, caption, narrow=drawn.narrow)


@dataclass(frozen=True)
class Tick:
    place: float
    """From 0 to 1 along the axis."""
    label: str


@dataclass(frozen=True)
class Slider:
    """Images on common axes, of which a slider picks one."""

    frames: list[bytes]
    labels: list[str]
    first: int
    axes: tuple[list[Tick], list[Tick], list[Tick]]
    """Across, up, and along the colour bar."""
    rings: list[Tick]
    """For a disc, which has these in place of ticks across and up."""
    names: tuple[str, str, str]
    colours: bytes
    title: str
    caption: str
    too_fine: float = 0.0
    """The radius, as a share of the picture's, within which the records say nothing."""
    kind = "slider"


@dataclass(frozen=True)
class Explorer:
    """A map that the reader moves through, as `kstpp.report.explorer` makes it."""

    name: str
    """Which script shows it."""
    packed: str
    title: str
    caption: str
    notes: list[str]
    """What was left out."""
    credits: list[str]
    kind = "explorer"


@dataclass(frozen=True)
class Cell:
    text: str = ""
    """Empty where there is no value."""
    value: float | None = None
    deviation: float | None = None
    best: bool = False


@dataclass(frozen=True)
class Column:
    name: str
    group: str = ""
    published: bool = False
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: list[Column]
    rows: list[list[Cell]]
    caption: str = ""
    notes: list[str] = field(default_factory=list)
    kind = "table"

    @property
    def groups(self) -> list[tuple[Column, int]]:
        """The first column of each run that shares a group, and the length of the run."""
        runs: list[tuple[Column, int]] = []
        for column in self.columns:
            same = bool(runs) and runs[-1][0].group == column.group
            runs[len(runs) - same :] = [(runs[-1][0], runs[-1][1] + 1) if same else (column, 1)]
        return runs

    @property
    def headings(self) -> list[str]:
        return [f"{column.group}: {column.name}" if column.group else column.name for column in self.columns]


Block = Text | Findings | Facts | Answers | Picture | Slider | Explorer | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Page:
    kicker: str
    title: str
    subtitle: str
    sections: list[Section]
    links: dict[str, str] = field(default_factory=dict)
    """Relative paths of the files that belong with it, by what they are."""

    @property
    def blocks(self) -> list[Block]:
        return [block for section in self.sections for block in section.blocks]
