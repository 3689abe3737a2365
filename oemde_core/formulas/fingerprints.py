"""Tells whether two sheets work a value out in the same way, whatever its names, spaces and brackets."""

import copy
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace

from oemde_core.formulas.checking import NUMBER
from oemde_core.formulas.formula import Formula
from oemde_core.formulas.parsing import Node
from oemde_core.formulas.sheet import Cell, Sheet, name_of, section_of

KNOWN = "known"  # the section of values that need no working out; their names are their fingerprints


def of_sheet(sheet: Sheet) -> dict[str, str]:
    """By place. A formula's is as if every name in it were written out."""
    prints: dict[str, str] = {}
    for place, cell in sheet.cells.items():
        if cell.formula:
            names = {name: prints[at] for name, at in cell.uses.items()}
            prints[place], _ = _reduced(cell.formula.tree, names, ())
        elif section_of(place) == "parameters":
            prints[place] = _digest("parameter", name_of(place))
        else:
            prints[place] = _digest("read", cell.kind.column, sheet.definitions[place])
    return prints


def reusing(sheet: Sheet, known: Collection[str]) -> Sheet:
    """A copy in which each value, or part of a formula, with one of these fingerprints is given."""
    prints = of_sheet(sheet)
    given = {fingerprint: f"{KNOWN}.{fingerprint}" for fingerprint in known}
    cells = dict.fromkeys(given.values(), Cell(NUMBER))
    for place, cell in sheet.cells.items():
        cells[place] = cell
        if section_of(place) == "parameters" or not (cell.formula or prints[place] in known):
            continue
        text, tree = (cell.formula.text, cell.formula.tree) if cell.formula else (place, None)
        if tree is None:
            tree = Node("name", 0, len(text), word=prints[place])
        else:
            _, tree = _reduced(tree, {name: prints[at] for name, at in cell.uses.items()}, known)
        places = {**cell.uses, **given}
        formula = Formula(text, {name: cells[at].kind for name, at in places.items()}, _tree=tree)
        cells[place] = Cell(cell.kind, formula, {name: places[name] for name in formula.names})
    reused = copy.copy(sheet)
    reused.cells = cells
    return reused


def _reduced(node: Node, names: Mapping[str, str], known: Collection[str]) -> tuple[str, Node]:
    """The node's fingerprint, and the node with a name in place of each part that is known."""
    if node.form == "name":
        return names[node.word], node
    parts = [_reduced(operand, names, known) for operand in node.operands]
    word = float(node.word) if node.form == "number" else node.word
    fingerprint = _digest(node.form, word, node.signs, [part for part, _ in parts])
    if fingerprint in known and parts:
        return fingerprint, Node("name", node.start, node.end, word=fingerprint)
    return fingerprint, replace(node, operands=tuple(operand for _, operand in parts))


def _digest(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()
