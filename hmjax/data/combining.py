"""`combine`: a file's finer labels, such as single ages, gathered into a model's groups.

The file is first read on finer axes: one for each word of the groups' labels, one for their
ranges, and one for each list in `where`. A group has a value only if all its rows have one.
"""

import itertools
import math
from collections import defaultdict

from hmjax.data.groups import Group, groups_of, refuse_shared_ends
from hmjax.data.labels import UNLABELLED, Matcher, Span, parse_span
from hmjax.data.layout import index_names
from hmjax.data.placement import Observation
from hmjax.data.sheet import Cell
from hmjax.data.source import Source
from hmjax.errors import InputError, listing
from hmjax.model import Axis

# A lone number so many times the groups' last bound is a year, a value or a code.
MAX_LABEL_MULTIPLE = 10
Position = tuple[int, ...]


class _Spans(Matcher):
    """An axis of ranges, which grows by each that the file has."""

    is_combined = True

    def __init__(self, name: str, groups: list[Group]) -> None:
        super().__init__(Axis(name, ()))
        self.is_time = False
        self.hints.add("age")
        self.spans: list[Span] = []
        bounds = [bound for _, span in groups for bound in span[:2] if bound < math.inf]
        self._largest = MAX_LABEL_MULTIPLE * max(*bounds, MAX_LABEL_MULTIPLE)

    def position(self, cell: Cell) -> int | None:
        span = parse_span(cell)
        if span is None or (span.single and span.first > self._largest):
            return None
        same = [place for place, each in enumerate(self.spans) if each[:2] == span[:2]]
        if not same:
            self.spans.append(span)
            self.axis = Axis(self.name, map(str, self.spans))
        return same[0] if same else len(self.spans) - 1


class _Grouped:
    """A model's axis whose labels are groups, with the finer axes that it stands for."""

    def __init__(self, axis: Matcher, groups: list[Group]) -> None:
        refuse_shared_ends(axis.axis, groups)
        self.axis, self.groups = axis, groups
        words = [dict.fromkeys(each) for each in zip(*(g.words for g in groups), strict=True)]
        self.words = [Matcher(Axis(" or ".join(each), each)) for each in words]
        self.ranges = _Spans("age" if words else axis.name, groups)
        self.spans: dict[int, Span] = {}

    def settle(self, present: set[int], name: str, notices: list[str]) -> None:
        """Fix what each of the file's labels spans: 20, 25, 30 ... are five years each."""
        self.spans = {place: self.ranges.spans[place] for place in present}
        firsts = sorted({span.first for span in self.spans.values()})
        steps = {later - earlier for earlier, later in itertools.pairwise(firsts)}
        singles = {place: span for place, span in self.spans.items() if span.single}
        if len(steps) == 1 and (step := steps.pop()) > 1 and len(singles) > 2:
            self.spans |= {p: Span(s.first, s.first + step - 1) for p, s in singles.items()}
            example = self.spans[min(singles)]
            notices.append(f"{name}: {self.ranges.name} {example.first} is taken as {example}.")
        top = max(group.span.last for group in self.groups)
        is_open = any(span.last == math.inf and span.first <= top for span in self.spans.values())
        if self.axis.is_numeric and is_open:  # the file's `95+` is the model's last age, 95
            self.groups = [
                Group((), Span(span.first, math.inf if span.last == top else span.last))
                for _, span in self.groups
            ]
        beyond = [str(s) for s in sorted(self.spans.values()) if s.first > top]
        beyond = beyond * self.axis.is_numeric + list(dict.fromkeys(self.ranges.unmatched_labels))
        if beyond:
            notices.append(f"{name}: {self.ranges.name} {listing(beyond)} is in no group.")

    def holders(self, position: Position, name: str) -> list[int]:
        """The groups in which a row with these finer labels counts."""
        *places, place = position
        words = tuple(each.axis.labels[at] for each, at in zip(self.words, places, strict=True))
        span, found = self.spans[place], []
        for number, group in enumerate(self.groups):
            if group.words == words and group.span.meets(span):
                if not group.span.holds(span):
                    raise InputError(
                        f"{name}: {self.ranges.name} {span} lies partly in the model's group "
                        f"{self.axis.axis.labels[number]}, and cannot be split. Use finer data."
                    )
                found.append(number)
        return found

    def is_covered(self, number: int, places: set[int], name: str) -> bool:
        spans, whole = sorted(self.spans[place] for place in places), self.groups[number].span
        for earlier, later in itertools.pairwise(spans):
            if earlier.meets(later):
                raise InputError(
                    f"{name}: {self.ranges.name} {earlier} overlaps {later}, so it would count "
                    "twice. Leave out the subtotals."
                )
        # The file's last age stands for all later ones, which only an open group can hold.
        end = whole.last if whole.last < math.inf else max(self.spans.values()).last
        unbroken = all(a.last + 1 == b.first for a, b in itertools.pairwise(spans))
        return unbroken and spans[0].first == whole.first and spans[-1].last >= end


class Combiner:
    def __init__(self, source: Source, axes: list[Matcher]) -> None:
        self.fine_axes: list[Matcher] = []
        self.used: list[Observation] = []
        # Each of the model's axes but the years, with its part of a finer position.
        self._parts: list[tuple[Matcher, _Grouped | None, slice]] = []
        width = 0
        for axis in axes:
            whole = axis.is_time or UNLABELLED.fullmatch(axis.name)
            groups = None if whole else groups_of(axis.axis)
            grouped = _Grouped(axis, groups) if groups else None
            finer = [*grouped.words, grouped.ranges] if grouped else [axis]
            self.fine_axes += finer
            if not axis.is_time:
                self._parts.append((axis, grouped, slice(width, width + len(finer))))
                width += len(finer)
        lists = {k: v for k, v in (source.where or {}).items() if isinstance(v, list)}
        self._listed = [Matcher(Axis(name, dict.fromkeys(each))) for name, each in lists.items()]
        for each in self._listed:
            each.is_time, each.is_combined = False, True
        self.fine_axes += self._listed
        if not any(axis.is_combined for axis in self.fine_axes):
            raise InputError(
                f"{source.file}: `combine` needs groups such as 20, 25, ... or `female_65-84` in "
                'the model, or a list such as `where = { sex = ["female", "male"] }`.'
            )
        index = (*index_names(source), *lists) if source.index else None
        self.source = source.model_copy(update={"index": index})

    def gather(self, cells: list[Observation], name: str, notices: list[str]) -> list[Observation]:
        """One observation a group and period, which cites the first of its cells."""
        for _, grouped, part in self._parts:
            if grouped:
                grouped.settle({entry.position[part][-1] for entry, _ in cells}, name, notices)
        holders = {p: self._holders(p, name) for p in {entry.position for entry, _ in cells}}
        members = defaultdict(list)
        for entry, value in cells:
            for position in holders[entry.position]:
                members[position, entry.period].append((entry, value))
        gathered, incomplete = [], []
        for (position, period), group in members.items():
            if self._is_complete(position, [entry.position for entry, _ in group], name):
                total = math.fsum(value for _, value in group)
                value = total / len(group) if self.source.combine == "mean" else total
                gathered.append((group[0][0]._replace(position=position), value))
                self.used += group
            else:
                pairs = zip(self._parts, position, strict=True)
                labels = [period] * bool(period) + [a.axis.labels[at] for (a, *_), at in pairs]
                incomplete.append(f"[{', '.join(map(str, labels))}]")
        if incomplete:
            notices.append(f"{name}: left out for lack of some rows: {listing(incomplete)}.")
        return gathered

    def _holders(self, fine: Position, name: str) -> list[Position]:
        each_axis = (g.holders(fine[part], name) if g else fine[part] for _, g, part in self._parts)
        return list(itertools.product(*each_axis))

    def _is_complete(self, position: Position, fine: list[Position], name: str) -> bool:
        expected = math.prod(len(each.axis) for each in self._listed)
        for (_, grouped, part), number in zip(self._parts, position, strict=True):
            if grouped:
                places = {each[part][-1] for each in fine}
                expected *= len(places) * grouped.is_covered(number, places, name)
        return len(fine) == expected
