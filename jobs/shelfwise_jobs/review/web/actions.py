"""What the pages' scripts ask for: explanations, what-ifs and decisions."""

import io
import json
from typing import Any

import pandas as pd
from flask import Blueprint, abort, current_app, flash, g, request

from shelfwise.errors import Infeasible, TooLittleEvidence
from shelfwise_jobs.review.approvals import Forbidden, Outdated, Recommendation, ReviewStore
from shelfwise_jobs.review.approvals.uploads import MOST_BYTES, preview, read_edits
from shelfwise_jobs.review.web.forms import BulkVerdictForm, Item, Question, VerdictForm, parsed
from shelfwise_jobs.review.web.rule_form import rule_fields
from shelfwise_jobs.review.what_if import evidence
from shelfwise_jobs.review.what_if.nearest import nearest_legal
from shelfwise_jobs.review.what_if.valuation import Valued, WhatIf
from shelfwise_jobs.runtime.report.payload import encode
from shelfwise_jobs.runtime.report.rule_words import faults, plain

actions = Blueprint("actions", __name__, url_prefix="/api")
_DONE = {"approve": "Approved", "reject": "Rejected", "override": "Overrode", "confirm": "Confirmed"}


def store() -> ReviewStore:
    return current_app.config["STORE"]


def records(lines: pd.DataFrame) -> list[dict[str, Any]]:
    worded = {
        name: lines[name].map(plain, na_action="ignore") for name in ("reason", "flag") if name in lines
    }
    return json.loads(
        lines.assign(**worded).to_json(orient="records", date_format="iso", default_handler=str)
    )


@actions.post("/explain")
def explain() -> dict[str, Any]:
    _, what_if = _opened(parsed(Question, request.json).item)
    facts, last = what_if.lines[what_if.row_key].join(evidence.facts(what_if)), what_if.saved.last_run
    return {
        "pictures": [encode(block) for block in (*evidence.past(what_if), *what_if.pictures())],
        "rules": rule_fields(what_if.rules()),
        "facts": records(facts.assign(choices=pd.Series(what_if.choices, dtype=object))),
        "gain": evidence.gain(what_if.saved),
        "set_aside": evidence.set_aside(what_if),
        "last_run": str(last["as_of"].iloc[0]) if len(last) else None,
    }


@actions.post("/what-if")
def try_changes() -> dict[str, Any]:
    asked = parsed(Question, request.json)
    recommendation, what_if = _opened(asked.item)
    yours = what_if.revalue(asked.changes, asked.rules, recommendation.elsewhere)
    answer: dict[str, Any] = {"yours": _valued(yours)}
    if asked.nearest and yours.broken and not asked.rules:
        answer["nearest"] = nearest_legal(what_if, asked.changes, recommendation.elsewhere)
    if asked.optimise:
        try:
            answer["best"] = _valued(what_if.reoptimise(asked.changes, asked.rules, recommendation.elsewhere))
        except (Infeasible, TooLittleEvidence) as reason:
            answer["refusal"] = plain(str(reason))
    return answer


@actions.post("/decide")
def decide() -> dict[str, int]:
    verdict = parsed(VerdictForm, request.json)
    items = [item.model_dump() for item in verdict.items]
    counts = store().decide(items, verdict.action, g.reviewer, verdict.note, verdict.changes, g.permit)
    return counts if request.args.get("quiet") else _announced(verdict.action, counts)


@actions.post("/decide-matching")
def decide_matching() -> dict[str, int]:
    verdict = parsed(BulkVerdictForm, request.json)
    counts = store().decide_matching(reviewer=g.reviewer, permit=g.permit, **verdict.model_dump())
    return _announced(verdict.action, counts)


@actions.post("/upload")
def upload() -> dict[str, Any]:
    """The body is the workbook. Each preview holds the request to /decide that would record it."""
    if not g.permit.anywhere("reviewer"):
        raise Forbidden("Your role does not let you override decisions.")
    if (request.content_length or 0) > MOST_BYTES:
        abort(413, f"The workbook is over {MOST_BYTES >> 20} MB. Upload a smaller one.")
    edited = read_edits(io.BytesIO(request.get_data()))
    return {"previews": [preview(store(), edits, g.permit) for edits in edited]}


def _announced(action: str, counts: dict[str, int]) -> dict[str, int]:
    proposed, skipped = counts.get("proposed", 0), counts.get("skipped")
    decided = counts["decided"] - proposed
    said = [f"{_DONE[action]} {decided:,} recommendation{'' if decided == 1 else 's'}."] * bool(
        decided or not proposed
    )
    said += [f"Proposed {proposed:,} for another approver to confirm."] * bool(proposed)
    flash(" ".join(said + [f"Left {skipped or 0:,} already reviewed."] * bool(skipped)))
    return counts


def _opened(item: Item) -> tuple[Recommendation, WhatIf]:
    recommendation = store().recommendation(item.job, item.as_of, item.key, g.permit)
    if recommendation.fingerprint != item.fingerprint:
        raise Outdated("A later run has changed this recommendation. Reload the page to see it.")
    return recommendation, WhatIf(store().warehouse, item.job, recommendation.lines)


def _valued(valued: Valued) -> dict[str, Any]:
    return {
        "lines": records(valued.lines),
        "broken": [str(rule) for rule in valued.broken],
        "faults": faults(valued.broken),
        "blocks": [encode(block) for block in valued.blocks],
        "message": plain(valued.message),
    }
