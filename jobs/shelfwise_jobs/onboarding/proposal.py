"""A proposed configuration: as commented YAML, and as a summary for the console."""

import os
import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

import yaml

from shelfwise.errors import InputError
from shelfwise_jobs.onboarding import vocabulary
from shelfwise_jobs.onboarding.finding import Findings, find_exports
from shelfwise_jobs.onboarding.likeness import CERTAIN, LIKELY, resemblance
from shelfwise_jobs.onboarding.matching import Match, match_tables, required
from shelfwise_jobs.onboarding.profiles import Profile, number_in
from shelfwise_jobs.runtime.inputs.reading import dates
from shelfwise_jobs.runtime.inputs.reading.constants import EVERYWHERE, named_in
from shelfwise_jobs.runtime.inputs.reading.headers import EXAMPLES
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.paths import absolute
from shelfwise_jobs.runtime.tables.contracts import Column, Table

_WIDTH = 110
_MOST_TAX_RATES, _HIGHEST_TAX = 6, 0.3


@dataclass(frozen=True)
class Proposal:
    """What was made of a folder, for one job."""

    job: Job
    findings: Findings
    matches: dict[str, Match]

    @property
    def missing(self) -> list[str]:
        """A sentence on each thing that a run needs and that was not found."""
        sentences = []
        for table in self.job.inputs:
            if table.name in self.matches:
                sentences += [
                    f'Column "{column.name}" of {table.name}: {_wanted(self.matches[table.name], column)}'
                    for column in self.matches[table.name].lacking
                    if column.name not in EXAMPLES and not column.default
                ]
            elif not table.optional and all(
                match.table.instead_of != table.name for match in self.matches.values()
            ):
                sentences.append(f'Table "{table.name}": {_describe(table)}')
        return sentences

    @property
    def unused(self) -> list[str]:
        used = {match.export for match in self.matches.values()}
        spare = [
            f"{export.title}: it fits no table" for export in self.findings.exports if export not in used
        ]
        return spare + [f"{label}: {why}" for label, why in self.findings.skipped.items()]

    def command(self, out: Path) -> str:
        places = ["--input", str(self.findings.folder), "--config", str(out), "--warehouse", "warehouse"]
        return shlex.join(["shelfwise", "run", self.job.name, *places, "--as-of", "YYYY-MM-DD"])

    def summary(self) -> list[str]:
        lines = []
        for name, match in self.matches.items():
            guesses = [f"{ours} = {theirs}" for ours, theirs in _guessed(match).items()]
            guesses += [f"{ours} is always {value}" for ours, value in _constants(match).items()]
            lines.append(f"{name}: {match.export.title}" + ("" if match.is_named else " (a guess)"))
            lines += _wrapped("guessed " + ", ".join(guesses), "  ") if guesses else []
        absent = [table for table in self.job.inputs if table.optional and table.name not in self.matches]
        for title, entries in (
            ("Missing, and needed for a run:", self.missing),
            (
                "Optional tables that were not found:",
                [f"{table.name}: {_describe(table)}" for table in absent],
            ),
            ("Tax:", self.tax_hints),
            ("Not used:", self.unused),
        ):
            if entries:
                lines += ["", title, *(line for entry in entries for line in _wrapped(entry, "  ", "    "))]
        return lines

    @property
    def tax_hints(self) -> list[str]:
        """A sentence on each unused column that looks like a tax rate."""
        if self.job.catalogue is None:
            return []
        mapped = {(m.export.title, header) for m in self.matches.values() for header in m.headers.values()}
        hints = []
        for export in self.findings.exports:
            for header in export.columns:
                if (export.title, header) in mapped or not (
                    rates := _tax_rates(header, export.profiles[header])
                ):
                    continue
                if len(rates) == 1:
                    remedy = f"set `tax: {rates[0]:g}`"
                else:
                    remedy = f"give it as `tax_rate` in {self.job.catalogue.products}, with 0.2 for 20%"
                hints.append(
                    f'"{header}" in {export.title} looks like a tax rate. If your prices include it, {remedy}.'
                )
        return hints

    def _money(self) -> list[str]:
        if self.job.catalogue is None:
            return []
        return [
            *_comment(
                "The tax that your prices include, as 0.2 for 20%. Costs exclude it. By default, none."
            ),
            *(line for hint in self.tax_hints for line in _comment(hint)),
            "# tax: 0.2",
            *_comment("The currency of all amounts. By default, the one that they are written with, if any."),
            "# currency: EUR",
            "",
        ]

    def as_yaml(self, out: Path) -> str:
        lines = _comment(f"Inputs of the {self.job.name} job, as proposed by `shelfwise init`.")
        lines += _comment("Check each line marked GUESS and supply whatever is marked MISSING. Then run:")
        lines += [f"#   {_one_line(self.command(out))}", "", *self._money(), "inputs:"]
        for table in self.job.inputs:
            match = self.matches.get(table.name)
            lines += [*(_found(match) if match else _absent(table)), ""]
        for entry in self.unused:
            lines += _comment(f"Not used: {entry}.")
        return "\n".join(lines).rstrip() + "\n"


def propose(job: Job, folder: str) -> Proposal:
    path = Path(absolute(folder))
    if not path.is_dir():
        raise InputError(f"--input {folder} is not a folder on this machine. Give one that holds your files.")
    try:
        findings = find_exports(path)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder} cannot be opened ({error.strerror}). Check access."
        ) from error
    if not findings.exports:
        why = "".join(f" {label}: {reason}." for label, reason in findings.skipped.items())
        raise InputError(f"{folder} holds no table.{why} Put your CSV, xlsx or Parquet exports in it.")
    matches = match_tables(job.inputs, findings.exports)
    return Proposal(job, findings, {t.name: matches[t.name] for t in job.inputs if t.name in matches})


def check_is_new(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError(f"{out} exists already, and is left as it is. Choose another name with --out.")


def save(proposal: Proposal, out: Path) -> None:
    text = proposal.as_yaml(out)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Choose another with --out.") from error


def _found(match: Match) -> list[str]:
    table, export, indent = match.table, match.export, "    "
    settings = []
    if not match.is_named:
        settings.append(f"{indent}path: {_quoted(export.path)}  # GUESS")
    if export.sheet:
        sure = match.is_named and export.sheet.lower() == table.name
        settings.append(f"{indent}sheet: {_quoted(export.sheet)}" + ("" if sure else "  # GUESS"))
    if guessed := _guessed(match):
        settings.append(f"{indent}columns:  # our name: yours")
    for name, header in guessed.items():
        examples = ", ".join(value[:20] for value in export.profiles[header].distinct[:3])
        remark = f"GUESS from {match.clues[name].reason}" + (f" ({examples})" if examples else "")
        settings.append(f"{indent}  {name}: {_quoted(header)}  # {_one_line(remark)}")
        if (
            name in table.names and table[name].kind == "text" and "`" in table[name].doc
        ):  # some values are special
            settings += _comment(table[name].doc, f"{indent}    ")
    if constants := _constants(match):
        settings.append(f"{indent}constants:")
    settings += [f"{indent}  {name}: {value}  # GUESS: no column says" for name, value in constants.items()]

    lines = _comment(f"{export.title}. {table.doc}", "  ")
    lines += [f"  {table.name}:" + ("" if settings else " {}  # it needs no settings"), *settings]
    for column in match.lacking:
        if column.name not in constants:
            way_out = "Name it under `columns` or, if it is the same in every row, give it under `constants`."
            lines += _comment(f"MISSING column {column.name}: {_wanted(match, column)} {way_out}", indent)
    if example := _unclear_date(match):
        lines.append(f"{indent}# date_order: dmy  # or mdy; a run asks for it if no date settles {example}")
    if spare := [header for header in export.columns if header not in match.headers.values()]:
        rest = f" and {len(spare) - 20} more" if len(spare) > 20 else ""
        lines += _comment(f"Your columns that are not used: {', '.join(spare[:20])}{rest}.", indent)
    for column in table.columns:
        held = any(name.startswith(column.name[:-1]) for name in match.headers) and column.name.endswith("*")
        if column not in required(table) and not (held or column.name in {*match.headers, *constants}):
            lines += _comment(f"Optional column {column.name}: {column.doc}", indent)
    return lines


def _absent(table: Table) -> list[str]:
    state = f"Optional table {table.name}, not found" if table.optional else f"MISSING table {table.name}"
    return [
        *_comment(f"{state}: {_describe(table)}", "  "),
        f"  # {table.name}:",
        f"  #   path: {table.name}.csv",
    ]


def _describe(table: Table) -> str:
    return f"{table.doc} It needs {', '.join(column.name for column in required(table))}."


def _wanted(match: Match, column: Column) -> str:
    """What a missing column is, and why a header that sounds like it will not do."""
    synonyms = vocabulary.COLUMNS.get(column.name, "")
    spare = (header for header in match.export.columns if header not in match.headers.values())
    near = next((header for header in spare if resemblance(header, column.name, synonyms) >= 0.8), None)
    if near is None or column.kind != "date":
        return column.doc
    return f'{column.doc} "{near}" holds no dates; write a week with its year, as 2023-W34.'


def _guessed(match: Match) -> dict[str, str]:
    return {name: header for name, header in match.headers.items() if match.clues[name].score < CERTAIN}


def _constants(match: Match) -> dict[str, str]:
    """Values for absent columns that small shops leave out, and for a place that a row rule asks for."""
    constants = {column.name: EXAMPLES[column.name] for column in match.lacking if column.name in EXAMPLES}
    for rule in match.table.rules:
        others = [name for name in named_in(rule, match.table) if name != rule.column]
        values = match.export.columns.get(
            match.headers.get(rule.column, ""), [constants.get(rule.column, "")]
        )
        applies = any(value in values for value in re.findall("'([^']+)'", rule.holds))
        if applies and others and not match.headers.keys() & others:
            constants[others[0]] = EVERYWHERE
    return constants


def _tax_rates(header: str, profile: Profile) -> list[float]:
    """The rates, as shares, in a column that is named for a tax. None if it holds amounts or anything else."""
    if resemblance(header, "tax_rate", vocabulary.TAX) < LIKELY or len(profile.distinct) > _MOST_TAX_RATES:
        return []
    numbers = {cell: number for cell in profile.distinct if (number := number_in(cell)) is not None}
    rates = sorted({n / 100 if n >= 1 or "%" in cell else n for cell, n in numbers.items()})
    return rates if rates and rates[0] >= 0 and 0 < rates[-1] <= _HIGHEST_TAX else []


def _unclear_date(match: Match) -> str | None:
    """A date that could have its day or its month first, if none of those seen shows which."""
    dated = [
        c.name for c in match.table.columns if c.kind in ("date", "timestamp") and c.name in match.headers
    ]
    values = (value for name in dated for value in match.export.profiles[match.headers[name]].distinct)
    days = [
        found[1] for value in values if (found := re.search(dates.NUMERIC, value)) and "." not in found[1]
    ]
    settled = any(int(number) > 12 for day in days for number in re.findall(r"\d+", day)[:2])
    return days[0] if days and not settled else None


def _quoted(text: str) -> str:
    style = "'" if text.isprintable() else '"'
    return yaml.safe_dump(text, default_style=style, allow_unicode=True, width=10**6).strip()


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _wrapped(text: str, first: str, later: str | None = None) -> list[str]:
    return textwrap.wrap(
        _one_line(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later or first,
        break_on_hyphens=False,
    )


def _comment(text: str, indent: str = "") -> list[str]:
    return _wrapped(text, f"{indent}# ")
