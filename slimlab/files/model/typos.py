"""What someone meant whose text is not TOML, told from the place where tomllib gave up."""

import re

LONGEST_QUOTE = 120  # characters of the user's line in a message
LONGEST_LINE = 5000  # characters looked at on either side of the error
STRING = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'""")
# A value, and then with no comma between them another value, or the next key.
NO_COMMA = re.compile(
    r"""(?:"_*"|[\]}])\s*["{]|(?:"_*"|[\]}]|\d|true|false)\s+\w+\s*=(?!=)|\[[-\d\s,]*\d\s+-?\d"""
)
FLAGS = {"true": "true", "yes": "true", "false": "false", "no": "false"}


def advice(text: str, failure: str) -> str:
    """The message for a text that tomllib has refused with the words `failure`."""
    lines = text.split("\n")
    found = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", failure)
    if not found:
        return f"the model is not valid TOML: {failure}"
    reason = failure[: found.start()]
    number, column = map(int, found.groups()) if found[1] else (len(lines), len(lines[-1]) + 1)
    line, column = lines[number - 1], column - 1
    if not line[:column].strip() and line[column:].startswith(("{", '"')) and "array" in reason:
        earlier = (k for k in range(number - 1, 0, -1) if _masked(lines[k - 1]).strip())
        number = next(earlier, number)
        hint: str | None = "a comma is missing at the end of this line"
    else:
        begin = max(column - LONGEST_LINE, 0)
        hint = _hint(line[begin : column + LONGEST_LINE], column - begin, reason)
    if not hint and not found[1]:
        return f"the model is not valid TOML: {failure}; is a bracket or quote left open?"
    return f"line {number} ({lines[number - 1].strip()[:LONGEST_QUOTE]}): {hint or reason}"


def _masked(line: str) -> str:
    """The line without its comment, and with every string blanked out at its own length."""
    line = line[: 2 * LONGEST_LINE]
    return STRING.sub(lambda found: '"' + "_" * (len(found[0]) - 2) + '"', line).split("#")[0]


def _hint(line: str, column: int, reason: str) -> str | None:
    code = _masked(line)
    if line.lstrip().startswith(("```", "~~~")):
        return (
            "this is a Markdown code fence; delete it, and its twin at the other end of the model"
        )
    if code.count('"') % 2:
        return "a quote is left open"
    if "overwrite" in reason or "twice" in reason or "Duplicate" in reason:
        return "this key is given twice; keep one of them"
    if comma := re.search(r"=\s*([-+]?\d+,\d+)", code):
        return f"{comma[1]} has a decimal comma; write it with a point, as in 0.5"
    if any(gap.start() <= column <= gap.end() for gap in NO_COMMA.finditer(code)):
        return f"a comma is missing before {line[column:].strip()[:20]!r}"
    if re.search(r",\s*}", code[: column + 1]):
        return "delete the comma before the }"
    if "Expected '='" in reason:
        return _key_hint(line, code, column)
    if not code[column:].strip() and code.count("{") > code.count("}"):
        return "a } is missing; a table in { } must stand on one line"
    in_list = reason in ("Invalid value", "Unclosed array") and not code[:column].strip(" \t[")
    if in_list and re.match(r"\s*(\w+\s*=|\[\w+\])", code):
        return "a ] is missing before this line, to close the list above it"
    if "key" in reason or ("statement" in reason and "=" not in code[:column]):
        return _key_hint(line, code, column)
    return _value_hint(line, code, column)


def _key_hint(line: str, code: str, column: int) -> str | None:
    if code[column:].startswith(":"):
        return "write = in place of the colon"
    begin = max(code.rfind(mark, 0, column) for mark in "{,") + 1
    if key := re.match(r"\s*([^=\"{}\[\],]+?)\s*=(?!>)", code[begin:]):
        return f'a name with spaces or special letters needs quotes: "{key[1]}"'
    if not begin and re.search("->|→|=>", line):
        return 'a reaction is an entry of reactions = [ ], as in { rule = "A -> B", rate = 1 }'
    return None


def _value_hint(line: str, code: str, column: int) -> str | None:
    begin = end = max(code.rfind(mark, 0, column) for mark in "=[,") + 1
    depth = 0
    while end < len(code) and (depth > 0 or code[end] not in ",]}"):
        depth += (code[end] == "(") - (code[end] == ")")
        end += 1
    value = line[begin:end].strip()[:LONGEST_QUOTE]
    if not begin or '"' in code[begin:end]:
        return None
    if not value:
        return "a value is missing" if code.strip() else None
    if value.casefold() in FLAGS:
        return f"write {FLAGS[value.casefold()]}, in small letters"
    if number := re.fullmatch(r"([-+]?)(?=\.?\d)0*(\d*)(\.?)(\d*)([eE][-+]?\d+)?", value):
        sign, whole, point, fraction, power = number.groups("")
        meant = f"{sign}{whole or 0}{point and '.' + (fraction or '0')}{power}"
        if point and not (number[0].lstrip("+-")[0].isdigit() and fraction):
            return f"a number needs a digit on both sides of its point: write {meant}"
        return f"a number takes no extra zeros in front: write {meant}"
    return f'a name, a rule or a formula needs quotes: write "{value}"'
