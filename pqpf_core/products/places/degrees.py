"""Signed degrees from a column of latitudes or longitudes, whose heading or cells may name a hemisphere."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_CELL = re.compile(
    r"(?P<before>[a-z]*)\s*(?P<sign>[-+]?)(?P<number>(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?)\s*[°º]?\s*(?P<after>[a-z]*)",
    re.IGNORECASE,
)
_DIRECTION = re.compile(r"(?!deg(?:ree)?s$)(?:deg(?:rees?)?)?([nsew]|north|south|east|west)(?:ern|wards?|ing)?")
_OTHER_SPELLINGS = {
    **dict.fromkeys(("ew", "we"), "ew"),
    **dict.fromkeys(("ns", "sn"), "ns"),
    **dict.fromkeys(("ouest", "oeste", "ovest", "westl", "westlich", "ddw"), "w"),
    **dict.fromkeys(("sud", "sul", "sur", "dds"), "s"),
}
_SIGN = re.compile(r"(?P<minus>\bneg(ative)?\b|\bminus\b|<|-(?!\d))|\bpos(itive)?\b|\bplus\b|>|\+(?!\d)")
_HYPHEN = re.compile(r"(?<=\w)-(?=\w)|(?<=[\w)]) - (?! *(for|is|means|=))")
"""As in "lon-west" and "Longitude - degrees west", where it is no minus sign."""


class Axis(NamedTuple):
    name: str
    signs: Mapping[str, int]
    """By the hemisphere's letter."""
    most_degrees: int


LATITUDE = Axis("latitude", {"n": 1, "s": -1}, 90)
LONGITUDE = Axis("longitude", {"e": 1, "w": -1}, 180)


@dataclass(frozen=True)
class DegreesColumn:
    axis: Axis
    heading: str
    sign: int | None = 1
    """What a number without a letter is multiplied by. None if the heading leaves that in doubt."""
    is_one_hemisphere: bool = False
    """As under "Longitude (W)", but not under "Longitude" or "Longitude (positive west)"."""

    @classmethod
    def under(cls, heading: str, axis: Axis) -> "DegreesColumn":
        words = words_of(heading)
        letters = "".join(map(hemisphere_letters, words))
        # O is west in French and Spanish, but east in German.
        if not letters and "o" not in words:
            return cls(axis, heading)
        # Beside other single letters, as in "U.S." or "d m s", it may be no hemisphere at all.
        initials = {word for word in words if len(word) == 1} - {*axis.signs, "x", "y"}
        stated = _stated_signs(heading)
        signs = [sign for clause in heading.split(";") for sign in _stated_signs(clause) or _all_positive(clause)]
        if initials or not set(letters).issubset(axis.signs) or len(signs) != len(letters):
            return cls(axis, heading, sign=None)
        meanings = {axis.signs[letter] * sign for letter, sign in zip(letters, signs, strict=True)}
        if len(meanings) > 1:
            return cls(axis, heading, sign=None)
        return cls(axis, heading, sign=meanings.pop(), is_one_hemisphere=not stated)

    def degrees(self, cell: str) -> float:
        """North or east. Raises `ValueError` with what is wrong, and how to mend it."""
        parts = _CELL.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
        if parts is None or (parts["before"] and parts["after"]):
            raise ValueError("give decimal degrees, such as -105.2")
        number = float(parts["sign"] + parts["number"].replace(",", "."))
        if word := parts["before"] or parts["after"]:
            sign = self._sign_of_word(word)
            if parts["sign"]:
                raise ValueError("give a sign or a hemisphere, not both")
        elif self.sign is None:
            raise ValueError(f"that heading leaves the hemisphere in doubt; {self._plain_form}")
        elif self.sign < 0 and number < 0 and self.is_one_hemisphere:
            raise ValueError(f"a negative number there could mean either hemisphere; {self._plain_form}")
        else:
            sign = self.sign
        if sign < 0 and number > self.axis.most_degrees:
            raise ValueError(f"that hemisphere ends at {self.axis.most_degrees} degrees; {self._plain_form}")
        return sign * number

    def _sign_of_word(self, word: str) -> int:
        if (sign := self.axis.signs.get(hemisphere_letters(word))) is None:
            letters = " or ".join(map(str.upper, self.axis.signs))
            raise ValueError(f"give decimal degrees, with no letter but {letters}")
        if self.is_one_hemisphere and sign != self.sign:
            raise ValueError(f"the two name different hemispheres; {self._plain_form}")
        return sign

    @property
    def _plain_form(self) -> str:
        return f"head the column {self.axis.name!r}, and make west and south negative"


def words_of(heading: str) -> list[str]:
    """In lower case. "LatDeg" has two, and so has "Station's name"."""
    return [word.lower() for word in _WORD.findall(re.sub(r"['\u2019][sS]\b", "", heading))]


def hemisphere_letters(word: str) -> str:
    """Such as "w" for "West" or "degw", "ew" for "EW", and none for most words."""
    found = _DIRECTION.fullmatch(word.lower())
    return found[1][0] if found else _OTHER_SPELLINGS.get(word.lower(), "")


def _all_positive(clause: str) -> list[int]:
    return [1 for word in words_of(clause) for _ in hemisphere_letters(word)]


def _stated_signs(heading: str) -> list[int]:
    """In their order, from a heading such as "Lon (+E, -W)" or "lon_west_negative"."""
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", heading)
    text = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", _HYPHEN.sub(" ", text))
    return [-1 if found["minus"] else 1 for found in _SIGN.finditer(text.lower())]
