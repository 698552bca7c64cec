"""What a header says of its unit: 'k€', 'minutes per 100 pcs', '% of cost p.a.'. `conversion.py` acts on it."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

from goodstock.models.labels import BRACKETS, squash
from goodstock.models.tables.erp import split_unit
from goodstock.models.tables.names import QUALIFIER
from goodstock.models.terms import WORDS, Term


@dataclass(frozen=True)
class Unit:
    top: Term | None = None
    per: tuple[Term, ...] = ()
    currencies: tuple[str, ...] = ()
    #: The words that are no unit, such as 'net' or 'of cost'.
    rest: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.top or self.per)


# fmt: off
_COUNTS = {"hundred": 1e2, "k": 1e3, "thousand": 1e3, "tsd": 1e3, "lakh": 1e5, "million": 1e6, "mn": 1e6,
           "mio": 1e6, "mln": 1e6, "mil": 1e6, "m": 1e6, "mm": 1e6, "crore": 1e7, "billion": 1e9, "bn": 1e9}
_FILLERS = ("in", "x", "of", "a", "the", "net", "gross", "machine", "labour", "labor", "man", "line", "vat")
#: A sign or a word, and the currencies that it may stand for.
_SIGNS = {"$": "usd cad aud nzd hkd sgd mxn brl", "€": "eur", "£": "gbp", "¥": "jpy cny", "₹": "inr", "₩": "krw",
          "₽": "rub", "₺": "try", "₪": "ils", "฿": "thb", "kr": "sek nok dkk", "zł": "pln", "kč": "czk", "fr": "chf",
          "rs": "inr", "euro": "eur", "rmb": "cny", "zar": "zar", "huf": "huf"}
# fmt: on
_CURRENCIES = {sign: frozenset(codes.split()) for sign, codes in _SIGNS.items()}
_CURRENCIES |= {code: frozenset([code]) for codes in _SIGNS.values() for code in codes.split()}
_CURRENCIES |= {"dollar": _CURRENCIES["$"], "￥": _CURRENCIES["¥"]}
_SYMBOLS = "$€£¥￥₹₩₽₺₪฿¢%"
_TOKEN = re.compile(rf"[{_SYMBOLS}]|m[23]\b|\d+(?:\.\d+)?(?:e\d)?|[^\W\d_]+")
_CODES = "|".join(code for code in _CURRENCIES if len(code) == 3)
_SPELLINGS = [
    (re.compile(written), meant)
    for written, meant in (
        (r"\bp\.? ?a\b\.?|\bannual(?:ly)?\b|\byearly\b", "@year"),
        (r"\b(hour|week|month|quarter)ly\b", r"@\1"),
        (r"\bdaily\b", "@day"),
        (r"\b(?:working|business|work) days?\b", "workday"),
        (r"\bper ?cent\b", "%"),
        (r"\b[ubp]ph\b", "unit/hour"),
        (r"\b[ub]pm\b", "unit/minute"),
        (r"\bmetric tons?\b", "tonne"),
        (r"\bunit (cost|price)\b", r"\1"),
        (r"\b(?:ex|excl|incl)\b[^/]*|\bof \d+[^/]*|\bw/o?\b", ""),
        (r"\b(us|ca|au|nz|hk)\$", r"\1d "),
        (r"(?<=\d)[,' ](?=\d{3})|(?<=\d)\.(?=000)", ""),
        (r"(?<=00)'?s\b", ""),
        (rf"\bt(?=€|(?:{_CODES})\b)", "k "),
        (rf"\b([km])({_CODES})\b", r"\1 \2"),
        (r"\b(?:per|pro)\b|(?<=\S) (?:an?|each|every) (?=\w)", "/"),
    )
]


def unit_text(header: object) -> str:
    """What a header holds in brackets, and any sign of a currency or of percent outside them."""
    inside = [QUALIFIER.sub("", found[1:-1]) for found in BRACKETS.findall(str(header))]
    signs = [sign for sign in BRACKETS.sub("", str(header)) if sign in _SYMBOLS]
    implied = ["hours" if squash(header) == "hoursperunit" else split_unit(squash(header))[1]] if not inside else []
    return " ".join([*signs, *inside, *implied]).strip()


def unit_of(header: object) -> Unit:
    return parse(unit_text(header))


@lru_cache(1024)
def parse(text: str) -> Unit:
    text = text.casefold().replace("³", "3").replace("²", "2").replace("\u2019", "'")
    for written, meant in _SPELLINGS:
        text = written.sub(meant, text)
    # 'weekly units' are units per week.
    text = re.sub(r"@\w+", "", text) + "".join(f"/{span}" for span in re.findall(r"@(\w+)", text))
    currencies: list[str] = []
    rest: list[str] = []
    top, *below = (_TOKEN.findall(part) for part in text.split("/"))
    terms = _terms(top, False, currencies, rest)
    per = [term for part in below for term in _terms(part, True, currencies, rest)]
    if len(terms) > 1 and terms[0].kind == "money":  # '€ a case'
        terms, per = terms[:1], terms[1:] + per
    elif len(terms) > 1:  # '25 kg bags' are a unit of their own.
        terms = [Term(terms[-1].kind, " ".join(top), " ".join(top))]
    return Unit(terms[0] if terms else None, tuple(per), tuple(currencies), tuple(rest))


def _terms(tokens: list[str], below: bool, currencies: list[str], rest: list[str]) -> list[Term]:
    terms, counts, unknown = [], [], []
    for token in tokens:
        # The 25 of '25 kg' counts, and the year of '2027 EUR' does not.
        leads = token is tokens[0] and len(tokens) > 1 and not re.fullmatch(r"(19|20)\d\d", token)
        forms = (token, token.removesuffix("s"), token.removesuffix("es")) if len(token) > 2 else (token,)
        word = next((form for form in forms if form in WORDS or form in _COUNTS or form in _CURRENCIES), token)
        if word in _CURRENCIES:
            currencies.append(word)
            terms.append(WORDS["money"])
        elif word in WORDS:
            terms.append(WORDS[word])
        elif word in _COUNTS:
            counts.append(_COUNTS[word])
        elif re.fullmatch(r"(000)+", word):
            counts.append(10.0 ** len(word))
        elif word[0].isdigit() and 0 < float(word) < 1e13 and (below or leads or re.fullmatch(r"100+|1e\d", word)):
            counts.append(float(word))
        elif word not in _FILLERS:
            unknown.append(word)
    rest += unknown
    terms = list(dict.fromkeys(terms))
    if WORDS["cent"] in terms and WORDS["money"] in terms:
        terms.remove(WORDS["money"])
    if tokens in (["m"], ["mm"]):  # Alone it may be a length, minutes, months or millions.
        return [Term("goods", tokens[0], tokens[0])]
    if not terms and below and unknown:
        terms = [Term("goods", unknown[0].removesuffix("s"), unknown[0])]
    if counts:
        first = terms[0] if terms else Term("number", "", "")
        terms[:1] = [replace(first, count=prod(counts))]
    return terms


def one_currency(written: list[str]) -> bool:
    """Whether all these signs and codes may stand for the same currency."""
    return not written or bool(frozenset.intersection(*(_CURRENCIES[sign] for sign in written)))
