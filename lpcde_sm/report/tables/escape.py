"""Keep users' text as text in each format."""

import re
import unicodedata

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\N{LESS-THAN OR EQUAL TO}": r"$\le$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\ge$",
    "\N{MINUS SIGN}": "$-$",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega"}


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def _latex_character(character: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek:  # pdflatex has Greek in mathematics only.
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and name != "omicron":
            return f"$\\{name}$"
        if name in _CAPITALS:
            return f"$\\{name.capitalize()}$"
    return _LATEX.get(character, character)


def latex(text: str) -> str:
    """Escape text for LaTeX."""
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, one_line(text))))


def is_number(text: str) -> bool:
    """Whether a cell is a number, as ours are until someone edits them."""
    return bool(re.fullmatch(r"-?(\d+(\.\d*)?(e[-+]\d+)?|inf)", text))


def latex_number(text: str) -> str:
    """Set a formatted number in mathematics, with a true minus sign and exponent."""
    if (ends := re.fullmatch(r"\[(\S+), (\S+)\]", text)) and all(map(is_number, ends.groups())):
        return "$[" + ",\\ ".join(latex_number(end)[1:-1] for end in ends.groups()) + "]$"
    if not is_number(text):
        return text if text == "--" else latex(text)
    if text.endswith("inf"):
        return f"${text[:-3]}\\infty$"
    mantissa, _, exponent = text.partition("e")
    return f"${mantissa}{{\\times}}10^{{{int(exponent)}}}$" if exponent else f"${text}$"


def spreadsheet(text: str) -> str:
    """Keep a spreadsheet from running a CSV cell as a formula."""
    text = one_line(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
